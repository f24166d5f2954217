# One sample's residuals beside their thresholds: own states, outputs, then shared states.
# Each pair is that of the filter nearest to an alarm.
uint64 scenario      # digest of the sender's scenario
string subsystem     # whose diagnoser speaks
int64 step
float64[] residual
float64[] threshold
string[] accused     # an accusation is repeated until the accused is unplugged
string[] variables   # the state that gave each of them away
int64[] since        # the step at which it did
string[] reasons     # for each, what was seen, unless it was a residual above its threshold
float64[] estimate   # of the states, then of the loads; empty while they are just the readings
float64[] radius     # the true values lie within this of `estimate`
bool skipped         # this sample could not be judged
bool blind           # why it was skipped, if so: all data was there, but the bounds were too wide
int64 findings       # in lockstep and in a replay, how many this diagnoser has sent on /causes so far
