"""The processes that carry packets: the gateways of both stacks, and the builtin gNB and UPF.

They run inside nodes, so they use the standard library alone (`layers` is for users, not for nodes).
"""
