# A line of the run's story.
uint64 scenario   # digest of the sender's scenario
int64 step
float64 time      # seconds
string kind       # fault, alarm, lost, unplug, retune, repair, plug, refused, gap, join,
                  # acknowledge, recover, notice or failed
string subsystem
string variable
string reason
