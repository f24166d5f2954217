"""What the reader and the writer of MCAP files agree on."""

import struct

from mcap.writer import MCAP0_MAGIC

MAGIC: bytes = MCAP0_MAGIC
RECORD_HEAD = struct.Struct("<BQ")  # opcode, and the length of what follows
SCENARIO_RECORD = "pnp_fdc"  # the MCAP metadata record whose key `scenario` holds the file's text
