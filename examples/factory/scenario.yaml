# A factory with two halls and a town office. Replicas must be in different sites, and near enough.
#
#   orchestrate plan scenario.yaml -o plan.yaml
#   orchestrate campaign campaign.yaml -o run
version: 1
name: factory
mecs: mecs.csv
requests:
  - {name: robot-arm, vnfs: [NAT, FW, IDPS, TM], uplink_mbps: 10, downlink_mbps: 30,
     availability: 99.99%, reward: 7.5, max_latency_ms: 10}
  - {name: camera, cpu: 4, ram_gb: 6, uplink_mbps: 15, downlink_mbps: 20, availability: 99%, max_latency_ms: 50}
  # Needs three sites, and only two are within 10 ms: the planner says so.
  - {name: safety-stop, cpu: 1, ram_gb: 512 MB, uplink_mbps: 1, downlink_mbps: 1,
     availability: 99.9999%, reward: 9, max_latency_ms: 10}
  # Too large for the edge, but the cloud will do.
  - {name: archive, cpu: 64, ram_gb: 16, uplink_mbps: 50, downlink_mbps: 5, availability: 99%}
cloud: {latency_ms: 40, availability: 99.999%}
