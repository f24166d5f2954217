# All that the plant knows of one finished sample, subsystem after subsystem: a row of the trace.
uint64 scenario      # digest of the sender's scenario
int64 step
float64[] state      # true states, then outputs; NaN on a rig
float64[] measured
float64[] shared
float64[] command
float64[] applied    # what the actuators did; NaN on a rig
float64[] loads
bool[] plugged
int32 missed         # commands that were not there in time
float64 elapsed      # seconds on the run's clock from the first sample to this one's end; 0 without a clock
string[] counters    # kinds of data that were dropped, refused or not sent
int64[] counts       # how often each, since the start
