# shellcheck shell=bash
# Boots the guest, wires it up and runs commands in it. Its NICs reach only these namespaces:
#
#   h1 --- eth0                eth2 ---+
#               Trestle                +--- br0 in "peer", a Linux bridge and the tree's root
#   h2 --- eth1                eth3 ---+     |
#                                           eth4, the guest's own, in its namespace "station"

PATIENCE=300
prefix=trestle-qemu-$$
scratch=$(mktemp --directory)
namespaces=()

inside() {
    ip netns exec "$prefix-$1" "${@:2}"
}

shut_down() {
    local job name
    for job in $(jobs -p); do
        kill "$job" 2>/dev/null || true
    done
    wait
    for name in "${namespaces[@]}"; do
        ip netns delete "$prefix-$name"
    done
    rm -rf "$scratch"
}

# Prints the guest's output up to the next status, and returns that.
answer() {
    local line
    while IFS= read -r -t "$PATIENCE" -u 4 line; do
        [[ $line =~ @@\ ([0-9]+)$ ]] && return "${BASH_REMATCH[1]}"
        echo "$line"
    done
    echo "the guest does not answer" >&2
    tail -n 60 "$scratch/console" >&2
    kill $$
    exit 1
}

guest() {
    echo "$*" >&3
    answer
}

# usage: boot IMAGE_DIR NIC
boot() {
    local name index model queues='' devices=()
    local virtio=virtio-net-pci,mq=on,vectors=10,disable-legacy=on
    case $2 in
    virtio) model=$virtio queues=,queues=4 ;;
    # The driver gives zero-copy only to a device that uses the DMA API.
    virtio-iommu) model=$virtio,iommu_platform=on queues=,queues=4 ;;
    *) model=$2 ;;
    esac
    for name in h1 h2 peer; do
        ip netns add "$prefix-$name"
        namespaces+=("$name")
        inside "$name" sysctl --quiet --ignore net.ipv6.conf.default.disable_ipv6=1
    done
    for index in 0 1 2 3 4; do
        devices+=(-netdev "tap,id=n$index,ifname=tap$index,script=no,downscript=no,vhost=off$queues"
            -device "pcie-root-port,id=slot$index,chassis=$index"
            -device "$model,bus=slot$index,netdev=n$index,romfile=,mac=02:00:00:00:01:0$index")
    done
    mkfifo "$scratch"/agent.{in,out}
    exec 3<>"$scratch/agent.in"
    ip netns exec "$prefix-peer" timeout 30m qemu-system-x86_64 -nodefaults -display none -no-reboot \
        -machine q35 -accel tcg -cpu max -smp 2 -m 1536 -kernel "$1/vmlinuz" -initrd "$1/initramfs" \
        -append "console=ttyS0 loglevel=5 panic=-1 mitigations=off systemd.show_status=no" \
        -serial "file:$scratch/console" -serial "pipe:$scratch/agent" "${devices[@]}" \
        5>"$scratch/agent.out" &
    # QEMU is the only writer, so its end is the end of this file.
    exec 4<"$scratch/agent.out"
    answer >/dev/null
    wire_up
}

wire_up() {
    local number
    for number in 1 2; do
        inside peer ip link set "tap$((number - 1))" netns "$prefix-h$number" name eth0
        inside "h$number" ip address add "10.0.0.$number/24" dev eth0
        inside "h$number" ip link set eth0 up
    done
    # Timers are in hundredths of a second, and the shortest that 802.1D allows.
    inside peer ip link add br0 up type bridge stp_state 1 priority 4096 \
        hello_time 200 max_age 600 forward_delay 400
    inside peer ip address add 10.0.0.3/24 dev br0
    for number in 2 3 4; do
        inside peer ip link set "tap$number" master br0 up
    done
    guest 'ip link set lo up; ip netns add station; ip link set eth4 netns station'
    guest 'ip -n station link set eth4 up; for vlan in 10 20; do' \
        "ip -n station link add link eth4 name v\$vlan up type vlan id \$vlan;" \
        "ip -n station address add 10.0.\$vlan.4/24 dev v\$vlan; done"
}
