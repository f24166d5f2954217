# One sample's residuals beside their thresholds: own states, then shared ones.
# Each pair is that of the filter nearest to an alarm.
uint64 scenario      # digest of the sender's scenario
string subsystem     # whose diagnoser speaks
int64 step
float64[] residual
float64[] threshold
string[] accused     # an accusation is repeated until the accused is unplugged
string[] variables   # the state that gave each of them away
int64[] since        # the step at which it did
