# Each UPF is killed in turn, and the other must carry every packet.
version: 1
plan: plan.yaml
duration_s: 4
probe: {rate: 200}
each_mec: {fault: kill}
expect: {pdr: 1}
