# The scenario that a plant runs. It is sent again when a subsystem joins, and when the run ends.
uint64 scenario      # digest of `text`
string text
string[] additions   # the files of subsystems that joined later, in order
bool lockstep
bool finished
bool use_sim_time    # samples and deadlines follow /clock
