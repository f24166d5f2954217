# The supervisor has done all that it can about this sample. Step -1: the network is up.
uint64 scenario   # digest of the sender's scenario
int64 step
Order[] orders    # all that the plant has not yet carried out
