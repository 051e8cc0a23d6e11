# Joins a free5GC core in its default single-machine layout. Its NFs have no
# setting for an SCP, so this node serves the consumers that you point at it, and
# finds their producers through the NRF. See docs/cores.md.
compat: [free5gc]

listen: 127.0.0.1:7777

# configuration.sbi in nrfcfg.yaml. If `oauth` is true there, the node obtains
# tokens for its own calls.
nrf:
  apiRoot: http://127.0.0.10:8000

# DefaultPlmnId in nrfcfg.yaml.
plmn: {mcc: "208", mnc: "93"}

# The networks that the NFs' SBI ports are on.
allowTargets: [127.0.0.0/8]
