# What you have, and what you want to run on it.
#
#   orchestrate plan scenario.yaml -o plan.yaml    choose how many UPFs each request gets, and where
#   orchestrate up plan.yaml                       build it as a lab on this machine
#   orchestrate campaign campaign.yaml -o run      or do it all: plan, build, break, measure, report
version: 1
name: starter

# The probability that a UPF's software, and that its machine, is down. One replica is then up 99.5% of the time.
failure: {vnf: 0.001, machine: 0.004}

# Edge servers: a list, or the path of a CSV file with these columns. Units such as 1 Gbps and 512 MB work too.
# Optional for each: `site` (no two replicas of a request share one), `latency_ms`, and a `failure` of its own.
mecs:
  - {name: edge-1, cpu: 40, ram_gb: 48, uplink_mbps: 75, downlink_mbps: 250}
  - {name: edge-2, cpu: 32, ram_gb: 64, uplink_mbps: 75, downlink_mbps: 250}

# Services: a list, or a CSV file. Each replica takes the whole of its request's demand.
requests:
  - name: robot-arm
    vnfs: [NAT, FW, IDPS, TM]   # these set its CPU and RAM; VOC and WOC are known too
    uplink_mbps: 10
    downlink_mbps: 30
    availability: 99.99%        # takes two replicas
    reward: 7.5                 # when not all fit, the planner maximises the sum of rewards
    max_latency_ms: 10          # a limit on the round trip
  - name: camera
    cpu: 4
    ram_gb: 6
    uplink_mbps: 15
    downlink_mbps: 20
    availability: 99%           # one replica is enough

# Requests that the edge does not serve go here, if it is near and available enough for them.
# cloud: {latency_ms: 40, availability: 99.999%}

# lab:
#   stack: builtin              # builtin | open5gs
#   runtime: netns              # netns | docker
