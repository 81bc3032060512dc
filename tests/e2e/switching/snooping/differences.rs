//! Where Trestle differs from the Linux bridge on purpose, as docs/snooping.md lists it.

use super::{
    messages::{Family::*, *},
    twins::{Reach, Twins},
};

/// What is said on a network of its own and into which ports, and where its group then goes.
struct Case {
    name: &'static str,
    said: Vec<(usize, Packet)>,
    group: std::net::IpAddr,
    trestle: &'static str,
    linux: &'static str,
}

fn query(family: Family) -> Packet {
    Packet::old_query(family.host(1), None, 1)
}

fn cases() -> Vec<Case> {
    let case = |name, said: Vec<(usize, Packet)>, trestle, linux| {
        let family = if said[0].1.to.is_ipv4() { V4 } else { V6 };
        let group = family.group(1);
        Case {
            name,
            said,
            group,
            trestle,
            linux,
        }
    };
    let asked = |family, port, packet| vec![(1, query(family)), (port, packet)];
    let changed = |mut packet: Packet, change: fn(&mut Packet)| {
        change(&mut packet);
        packet
    };
    let (host, group, nobody) = (V4.host(2), V4.group(1), V4.unspecified());
    let join = record(TO_EXCLUDE, group, &[], 0);
    let from_nobody = Packet::old_query(nobody, None, 1);
    let about_the_group = Packet::old_query(V4.host(1), Some(group), 1);
    let no_alert = |it: &mut Packet| it.headers = vec![(HOP_BY_HOP, vec![1, 4, 0, 0, 0, 0])];
    vec![
        case(
            "one query from 0.0.0.0",
            vec![(1, from_nobody)],
            "1234",
            "1",
        ),
        case(
            "an MLD query with a hop limit of 2",
            vec![(1, changed(query(V6), |it| it.hop_limit = 2))],
            "1234",
            "1",
        ),
        case(
            "an MLD query without a router alert",
            vec![(1, changed(query(V6), no_alert))],
            "1234",
            "1",
        ),
        case(
            "a general query with sources",
            vec![(1, query(V4).extended(2, 125, &[V4.source(1)]))],
            "1234",
            "1234",
        ),
        case(
            "a general query to another group",
            vec![(1, changed(query(V4), |it| it.to = V4.link_local_group(2)))],
            "1234",
            "1234",
        ),
        case(
            "an MLDv1 query that wants answers at once",
            vec![(1, Packet::old_query(V6.host(1), None, 0))],
            "1",
            "1234",
        ),
        case(
            "a second querier",
            asked(V4, 2, Packet::old_query(host, None, 1)),
            "12",
            "1",
        ),
        case(
            "a specific query from another port",
            asked(V4, 2, Packet::old_query(host, Some(group), 1)),
            "12",
            "1",
        ),
        case(
            "a PIM hello over IPv6",
            asked(V6, 2, Packet::pim_hello(V6.host(2))),
            "12",
            "1",
        ),
        case(
            "auxiliary data before a join",
            asked(
                V4,
                2,
                Packet::report(host, &[record(ALLOW, V4.group(2), &[], 1), join]),
            ),
            "12",
            "1",
        ),
        case(
            "a listener whose source is silent",
            asked(
                V4,
                2,
                Packet::report(host, &[record(ALLOW, group, &[V4.source(9)], 0)]),
            ),
            "12",
            "1",
        ),
        case(
            "a lost answer on a port that nobody has left",
            vec![
                (1, query(V4)),
                (
                    2,
                    Packet::report(host, &[record(IS_EXCLUDE, group, &[], 0)]),
                ),
                (1, about_the_group.clone()),
            ],
            "12",
            "1",
        ),
        case(
            "a leave beside an IGMPv1 host",
            vec![
                (2, Packet::old_report(host, group, 1)),
                (1, query(V4)),
                (2, Packet::leave(host, group)),
                (1, about_the_group),
            ],
            "1234",
            "1",
        ),
        Case {
            group: V6.link_local_group(251),
            ..case("a link-local IPv6 group", vec![(1, query(V6))], "1234", "1")
        },
    ]
}

#[test]
fn where_the_linux_bridge_differs_trestle_keeps_the_listener() {
    let cases = cases();
    let mut twins = Twins::start(cases.len() + 1);
    for (network, case) in cases.iter().enumerate() {
        for (port, packet) in &case.said {
            twins.send(network, *port, packet);
            twins.flush();
        }
    }
    // Once this slower query has run its course, so have those before it.
    twins.send(cases.len(), 1, &Packet::old_query(V4.host(1), None, 3));
    let reach = |trestle: &str, linux: &str| Reach {
        trestle: trestle.into(),
        linux: linux.into(),
    };
    twins.expect(&[((cases.len(), V4.group(1)), reach("1", "1"))], |_| {
        String::new()
    });
    let wanted = (0..)
        .zip(&cases)
        .map(|(network, case)| ((network, case.group), reach(case.trestle, case.linux)));
    twins.expect(&Vec::from_iter(wanted), |network| {
        cases[network].name.into()
    });
}
