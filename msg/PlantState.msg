# Which subsystems are plugged in at one sample, since when, and what they ask for.
uint64 scenario      # digest of the sender's scenario
int64 step
string[] subsystems
bool[] plugged       # from this sample until the next
int64[] since        # step of the last switch; -1 if there was none
string[] causes      # why each was last switched: fault, lost, operator or repair
string[] requests    # waiting for the supervisor: repair, plug, unplug, isolate, or nothing
int64[] commanded    # newest step for which a command has come
string[] problems    # each subsystem's Measurement.problem; empty if none has one
string[] recovering  # the unplugged subsystems whose controllers drive them
string[] statuses    # each subsystem's newest Command.status; empty while all are certified
int64[] accused      # each subsystem's Measurement.accused; empty if no alarm stands
string[] accommodations  # as in Measurement
