# All that the plant knows of one finished sample, subsystem after subsystem: a row of the trace.
uint64 scenario      # digest of the sender's scenario
int64 step
float64[] state      # true; NaN on a rig
float64[] measured
float64[] shared
float64[] command
float64[] applied    # what the actuators did; NaN on a rig
float64[] loads
bool[] plugged
int32 missed         # commands that were not there in time
