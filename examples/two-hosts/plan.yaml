# One replica on each of two machines. Replace host1 and host2 with your SSH aliases, or with user@machine.
#
#   orchestrate provision plan.yaml     once; needs the `ansible` extra
#   orchestrate doctor plan.yaml
#   orchestrate up plan.yaml
version: 1
name: two-hosts
mecs:
  - {name: edge-1, cpu: 8, ram_gb: 16, uplink_mbps: 75, downlink_mbps: 250, host: rack1}
  - {name: edge-2, cpu: 8, ram_gb: 16, uplink_mbps: 75, downlink_mbps: 250, host: rack2}
requests:
  - {name: service, vnfs: [NAT, FW], uplink_mbps: 10, downlink_mbps: 30, availability: 99.99%}
placement:
  service: [edge-1, edge-2]
lab:
  runtime: docker
  core_host: rack1      # the core and the RAN; without this they run on your own machine
  hosts:
    rack1: {ssh: host1}
    rack2: {ssh: host2}
