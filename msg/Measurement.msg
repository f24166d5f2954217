# One subsystem's readings at one sample, and what acted on it since the sample before.
# Arrays follow the order of the scenario file.
uint64 scenario           # digest of the sender's scenario
string subsystem
int64 step
bool plugged              # from this sample until the next
string[] parents          # whose links are closed from this sample until the next
string[] children         # likewise
float64[] state           # the states, then the outputs, with the turns of wrapped ones counted;
                          # NaN where there is no sensor, or no reading to believe
float64[] shared          # its own sensors on its parents' states; NaN where there is no reading
float64[] loads           # likewise, and then the references
float64[] command         # in force at the end of the past sample, ahead of any input's `delay`
bool steady               # false if the past sample cannot be judged: a reset, or a breaker in motion
float64[] command_spread  # how far the command in force may have been from `command`; empty for zero
float64 delay             # seconds into the past sample after which `command` alone was in force
float64[] load_spread     # how far each load may have moved from its last reading; empty for zero
float64 skew              # bound, in seconds, on the distance from this reading to its sample instant
string problem            # why readings are missing or not believed; empty if all is as it should be
uint8 guarantee           # that of the past sample's command, if it came in time; else 0
bool recovering           # unplugged, with its controller driving it back to where it may rejoin
int64 acknowledged        # step at which an operator last cleared an alarm on it, or on a state that it
                          # shares; 0 if never
int64 accused             # step of the alarm that stands against it; 0 if none does
string[] accommodations   # for each degraded subsystem of the network, the faults that its model has taken
                          # in, as JSON. A biased sensor's reading is corrected in this message
float64[] ahead           # the references at each of the next samples, sample after sample; empty if none moves
