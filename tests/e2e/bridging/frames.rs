//! Frames of every shape and size arrive byte for byte.

use super::lan::{Lan, broadcast, pump, unicast};
use crate::support::frame::{HEADER_LEN, SERVICE_TAG, sized, tagged, with_tag};
use crate::support::*;

/// Single and double tags, with priority and drop-eligible bits, and the odd VLAN ids.
fn tagged_variants(plain: &[u8]) -> [Vec<u8>; 8] {
    [
        tagged(plain, 10),
        tagged(plain, 0xb000 | 4094),
        tagged(plain, 0),
        tagged(plain, 0x6000),
        tagged(plain, 4095),
        with_tag(plain, SERVICE_TAG, 20),
        tagged(&tagged(plain, 10), 20),
        with_tag(&tagged(plain, 0x2000 | 10), SERVICE_TAG, 0xe000 | 20),
    ]
}

#[test]
fn tags_pass_untouched_with_vlan_offload_on_or_off() {
    let lan = Lan::<2>::start();
    lan.introduce();
    let [h1, h2] = &lan.hosts;
    let frames = [
        unicast(2, 1, 1),
        broadcast(1, 2),
        sized(h2.mac, h1.mac, 3, 1000),
    ];
    let frames = || frames.iter().flat_map(|plain| tagged_variants(plain));

    // A raw socket leaves the tag in the bytes. A kernel bridge on the way lifts it out.
    let behind = Node::new("behind");
    link(&behind, "eth0", h1, "inner");
    h1.ip("link set eth0 address 02:00:00:00:01:01");
    h1.linux_bridge("", &["inner", "eth0"]);
    let through_kernel_bridge = behind.wire_on("eth0");
    for setting in ["on", "off"] {
        for (node, interface) in [
            (&**h1, "eth0"),
            (h2, "eth0"),
            (&lan.bridge, "p1"),
            (&lan.bridge, "p2"),
        ] {
            node.run(&format!(
                "ethtool -K {interface} rxvlan {setting} txvlan {setting} \
                 rx-vlan-stag-hw-parse {setting} tx-vlan-stag-hw-insert {setting}"
            ));
        }
        for frame in frames() {
            pump(lan.wire(1), lan.wire(2), [frame.clone()]);
            pump(&through_kernel_bridge, lan.wire(2), [frame]);
        }
    }
}

#[test]
fn a_tag_does_not_count_against_the_mtu() {
    let lan = Lan::<2>::start();
    lan.introduce();
    for to in [station(2), Mac::BROADCAST] {
        assert_eq!(
            lan.reached_by(1, &tagged(&sized(to, station(1), 1, 1514), 10)),
            [2]
        );
    }
}

fn set_mtu(bridge: &Bridge, host: &Host, mtu: usize) {
    bridge.ip(&format!("link set p{} mtu {mtu}", host.number));
    host.ip(&format!("link set eth0 mtu {mtu}"));
}

#[test]
fn jumbo_frames_are_forwarded_and_flooded_and_counted_where_they_do_not_fit() {
    let lan = Lan::<4>::start_with("--no-stp", |bridge, hosts| {
        hosts[..3]
            .iter()
            .for_each(|host| set_mtu(bridge, host, 9000));
    });
    lan.introduce();
    let (h1, h2) = (&lan.hosts[0], &lan.hosts[1]);
    // Around the sizes of buffers and pages.
    let lengths = [
        1515,
        1792,
        1793,
        2048,
        2049,
        3584,
        3585,
        3840,
        3841,
        4096,
        4097,
        9000 + HEADER_LEN,
    ];
    for len in lengths {
        assert_eq!(
            lan.reached_by(1, &sized(h2.mac, h1.mac, 1, len)),
            [2],
            "{len} bytes"
        );
        assert_eq!(
            lan.reached_by(1, &sized(Mac::BROADCAST, h1.mac, 2, len)),
            [2, 3],
            "{len} bytes"
        );
    }
    assert_eq!(lan.reached_by(1, &sized(station(4), h1.mac, 3, 1514)), [4]);
    assert_eq!(
        lan.reached_by(1, &sized(station(4), h1.mac, 4, 1515)),
        [0; 0]
    );
    lan.bridge
        .wait_for_counter("p4", "drops/too_long", lengths.len() as u64 + 1);

    h1.run(&format!("ping -c 1 -w 30 -M do -s 8972 {}", h2.ipv4));
    super::transfer::tcp(h1, h2, h2.ipv4, 5);
}

#[test]
fn the_mtu_may_be_raised_while_the_bridge_runs() {
    let lan = Lan::<2>::start();
    lan.hosts
        .iter()
        .for_each(|host| set_mtu(&lan.bridge, host, 9000));
    for port in ["p1", "p2"] {
        lan.bridge.wait_for_counter(port, "mtu", 9000);
    }
    for to in [Mac::BROADCAST, station(2)] {
        lan.introduce();
        assert_eq!(
            lan.reached_by(1, &sized(to, station(1), 1, 9000 + HEADER_LEN)),
            [2]
        );
    }
}

#[test]
fn link_local_frames_are_punted_and_never_forwarded() {
    let lan = Lan::<2>::start_with("", |bridge, _| {
        bridge.configure(
            "[[port]]\nname = \"p1\"\nstp.edge = true\n[[port]]\nname = \"p2\"\nstp.edge = true",
        );
    });
    let to_group = |last| frame::numbered(frame::link_local(last), station(1), last.into());
    for last in 0..16 {
        assert_eq!(
            lan.reached_by(1, &to_group(last)),
            [0; 0],
            "01:80:c2:00:00:{last:02x}"
        );
    }
    assert_eq!(lan.reached_by(1, &to_group(16)), [2]);

    let port = lan.bridge.port_row("p1");
    let kinds = ["punted", "punts_limited"]
        .iter()
        .flat_map(|key| port[key].as_object().unwrap().values());
    assert_eq!(kinds.map(|count| count.as_u64().unwrap()).sum::<u64>(), 16);
}
