#!/bin/sh
# The amplifier on one host and the service on another: two network namespaces that reach only each other. Needs root.
set -eu
unset LSLAPICFG
amp="rtbci-amp-$$" lab="rtbci-lab-$$" sender=""
trap '[ -z "$sender" ] || kill "$sender"; ip netns del "$amp"; ip netns del "$lab"' EXIT
ip netns add "$amp"
ip netns add "$lab"
ip -n "$amp" link add cable type veth peer name cable netns "$lab"
number=1
for host in "$amp" "$lab"; do
    ip -n "$host" addr add "192.0.2.$number/24" dev cable
    ip -n "$host" link set lo up
    ip -n "$host" link set cable up
    ip -n "$host" route add default dev cable
    number=2
done

recording="$(dirname "$0")/../tests/formats/recording-v1.xdf"
ip netns exec "$amp" unshare --uts sh -c 'hostname amp-pc && exec rtbci replay "$0" --name amp --loop --network' "$recording" &
sender=$!
sleep 8
ip netns exec "$lab" rtbci streams | grep "sees no stream"
ip netns exec "$lab" rtbci run --network --stream amp --seconds 16 --verbose | grep "on amp-pc\|State: running\|latency in ms" | tee /dev/stderr | grep -q "latency"
echo "Without --network the amplifier is not seen, and with it the service runs."
