//! Snooping between the kernel's IGMP and MLD hosts and the Linux bridge's querier.

mod conversations;
mod differences;
mod messages;
mod restart;
mod twins;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use serde_json::json;

use super::rig::broadcast;
use crate::support::{snmp::Manager, *};

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0, 7);
const GROUPS: [IpAddr; 2] = [IpAddr::V4(GROUP_V4), IpAddr::V6(GROUP_V6)];
const EVERY_HOST: [u8; 3] = [1, 2, 3];
const DATA: &[u8] = b"multicast data";
const PIM: u8 = 103;
const PIM_HELLO: &[u8] = &[0x20, 0, 0xdf, 0x93, 0, 1, 0, 2, 0, 105];
const GROUP_LEARNT: &str = "1.3.6.1.2.1.17.7.1.2.3.1.3";

/// Host 1 can become the querier, hosts 2 and 3 listen, and host 4 sends.
struct Network {
    bridge: Bridge,
    hosts: [Host; 4],
    wires: [Wire; 4],
}

impl Network {
    fn start() -> Self {
        let (mut bridge, hosts) = Bridge::with_hosts();
        bridge.configure("[snooping]\nenabled = true\n");
        bridge.start("--no-stp p1 p2 p3 p4");
        for host in &hosts[1..] {
            host.add_ipv6();
        }
        hosts[3].ip("route add 224.0.0.0/4 dev eth0");
        hosts[3].ping(&hosts[1]);
        let wires = hosts.each_ref().map(Host::wire);
        Self {
            bridge,
            hosts,
            wires,
        }
    }

    /// Asks every second, and gives hosts 300 ms to answer.
    fn start_querier(&self, igmp_version: u8) {
        let router = &self.hosts[0];
        router.enable_ipv6(&[]);
        router.ip(&format!(
            "link add br0 type bridge mcast_querier 1 mcast_query_use_ifaddr 1 \
             mcast_igmp_version {igmp_version} mcast_mld_version {} mcast_query_response_interval 30 \
             mcast_query_interval 100 mcast_startup_query_interval 100 mcast_last_member_interval 20
             address flush dev eth0
             link set eth0 master br0
             address add 10.0.0.1/24 dev br0
             link set br0 up",
            igmp_version - 1,
        ));
    }

    /// Listens to both groups until the sockets are dropped.
    fn join(&self, host: usize) -> [UdpSocket; 2] {
        let host = &self.hosts[host - 1];
        let [v4, v6] =
            host.enter(|| ["0.0.0.0:0", "[::]:0"].map(|any| UdpSocket::bind(any).unwrap()));
        v4.join_multicast_v4(&GROUP_V4, &host.ipv4).unwrap();
        v6.join_multicast_v6(&GROUP_V6, host.ifindex("eth0"))
            .unwrap();
        [v4, v6]
    }

    /// The hosts whose wires get a datagram to `group`. A broadcast behind it shows when to look.
    fn reach(&self, group: IpAddr) -> Vec<u8> {
        let any = if group.is_ipv4() {
            "0.0.0.0:0"
        } else {
            "[::]:0"
        };
        let socket = self.hosts[3].enter(|| UdpSocket::bind(any).unwrap());
        socket.send_to(DATA, (group, 5000)).unwrap();
        self.wires[3].send(&broadcast(4, 0));
        let got_it = |host: &u8| {
            let mut got_it = false;
            self.wires[usize::from(*host) - 1].expect("the marker", |frame| {
                got_it |= frame.windows(DATA.len()).any(|window| window == DATA);
                frame::number(frame).is_some()
            });
            got_it
        };
        EVERY_HOST.into_iter().filter(got_it).collect()
    }

    #[track_caller]
    fn groups_come_to_reach(&self, hosts: &[u8]) {
        wait_for_eq("the reach of the groups", [hosts; 2], || {
            GROUPS.map(|group| self.reach(group))
        });
    }
}

#[test]
fn groups_follow_igmpv3_and_mldv2_listeners_once_there_is_a_querier() {
    let network = Network::start();
    let listener = network.join(2);
    let listeners = || {
        let groups = network.bridge.show("multicast")["groups"].take();
        let groups = groups.as_array().unwrap().iter();
        json!(
            groups
                .map(|row| [&row["group"], &row["port"]])
                .collect::<Vec<_>>()
        )
    };
    wait_for_eq(
        "the listeners",
        json!([["239.1.2.3", "p2"], ["ff15::7", "p2"]]),
        listeners,
    );
    assert_eq!(GROUPS.map(|group| network.reach(group)), [EVERY_HOST; 2]);

    network.start_querier(3);
    network.groups_come_to_reach(&[1, 2]);
    let shown = network.bridge.cli("show multicast");
    assert!(
        shown.contains("10.0.0.1") && shown.contains("239.1.2.3"),
        "{shown}"
    );
    for unregistered in ["239.9.9.9", "ff15::9"] {
        assert_eq!(network.reach(unregistered.parse().unwrap()), [1]);
    }
    for link_local in ["224.0.0.251", "ff02::1", "ff02::1:ff12:3456"] {
        assert_eq!(network.reach(link_local.parse().unwrap()), EVERY_HOST);
    }
    network.hosts[3].run("ping -n -c 1 -w 10 fd00::3");

    let learnt = Manager::new(&network.bridge).walk(GROUP_LEARNT);
    let addresses: Vec<_> = learnt.iter().map(|(index, _)| index).collect();
    assert_eq!(addresses, ["1.1.0.94.1.2.3", "1.51.51.0.0.0.7"]);

    drop(listener);
    network.groups_come_to_reach(&[1]);
    let all_pim_routers = (Mac([0x01, 0x00, 0x5e, 0, 0, 13]), [224, 0, 0, 13]);
    network.wires[1].send(&frame::ipv4(
        all_pim_routers,
        (station(2), [10, 0, 0, 2]),
        PIM,
        &[],
        PIM_HELLO,
    ));
    wait_for_eq("the reach of the groups", [&[1, 2][..], &[1]], || {
        GROUPS.map(|group| network.reach(group))
    });
    network
        .bridge
        .cli("set port.p2.snooping.router never port.p3.snooping.router always");
    network.groups_come_to_reach(&[1, 3]);
    network.bridge.cli("set snooping.enabled false");
    network.groups_come_to_reach(&EVERY_HOST);
}

/// IGMPv2 and MLDv1 hosts keep quiet when they hear another's report, so they must not hear it.
#[test]
fn older_listeners_keep_their_groups_through_a_restart_of_the_control_process() {
    let network = Network::start();
    network.start_querier(2);
    network.groups_come_to_reach(&[1]);
    let _first = network.join(2);
    network.groups_come_to_reach(&[1, 2]);
    let _second = network.join(3);
    network.groups_come_to_reach(&EVERY_HOST);

    let unregistered = "239.9.9.9".parse().unwrap();
    network.hosts[0].ip("link set br0 type bridge mcast_querier 0");
    network.bridge.signal_control(Signal::KILL);
    wait_for_eq("the reach of an unregistered group", EVERY_HOST, || {
        assert_eq!(GROUPS.map(|group| network.reach(group)), [EVERY_HOST; 2]);
        network.reach(unregistered)
    });
    network.hosts[0]
        .ip("link set br0 down\nlink set br0 type bridge mcast_querier 1\nlink set br0 up");
    wait_for_eq("the reach of an unregistered group", [1], || {
        network.reach(unregistered)
    });
    assert_eq!(GROUPS.map(|group| network.reach(group)), [EVERY_HOST; 2]);
}

/// The control process gets only the start of a jumbo frame, and so cannot check it.
#[test]
fn a_listener_whose_report_is_a_jumbo_frame_gets_its_groups() {
    use messages::{Family::V4, IS_EXCLUDE, Packet, record};
    let (mut bridge, hosts) = Bridge::with_hosts::<2>();
    for (port, host) in (1..).zip(&hosts) {
        bridge.ip(&format!("link set p{port} mtu 3000"));
        host.ip("link set eth0 mtu 3000");
    }
    bridge.configure("[snooping]\nenabled = true\n");
    bridge.start("--no-stp p1 p2");
    let [router, listener] = hosts.each_ref().map(Host::wire);
    router.send(&Packet::old_query(V4.host(1), None, 1).frame(station(1)));
    wait_for_eq("the flooded ports", json!([]), || {
        bridge.show("multicast")["vlans"][0]["flooded_ports"].take()
    });

    let records = Vec::from_iter((0..=255).map(|it| record(IS_EXCLUDE, V4.group(it), &[], 0)));
    listener.send(&Packet::report(V4.host(2), &records).frame(station(2)));
    let data = Packet::data(V4.source(1), V4.group(255)).frame(station(1));
    wait_until("the last group arrives", || {
        router.send(&data);
        listener.drain().contains(&data)
    });
}
