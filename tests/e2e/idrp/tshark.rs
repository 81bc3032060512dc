//! tshark as the judge of what the speaker sends.

use super::{configure, peer, router, scripted::*};
use crate::support::*;

/// Wireshark looks for IDRP only inside CLNP.
fn in_clnp(pdu: &[u8]) -> Vec<u8> {
    let [high, low] = (17 + pdu.len() as u16).to_be_bytes();
    let llc = [0xfe, 0xfe, 3];
    let clnp = [
        0x81, 17, 1, 9, 0x1c, high, low, 0, 0, 3, 0x49, 2, 0, 3, 0x49, 1, 0,
    ];
    frame::llc(station(2), station(1), &[&llc[..], &clnp, pdu].concat())
}

/// Each line of `expected` has `field=value` pairs for one frame.
#[track_caller]
fn assert_decoded(frames: &[Vec<u8>], expected: &[&'static str]) {
    let pairs = |line: &'static str| line.split(' ').filter_map(|pair| pair.split_once('='));
    let mut fields = Vec::from_iter(
        expected
            .iter()
            .copied()
            .flat_map(pairs)
            .map(|p| format!("idrp.{}", p.0)),
    );
    fields.sort();
    fields.dedup();
    let rows = tshark(
        frames,
        "idrp && !_ws.malformed",
        &Vec::from_iter(fields.iter().map(String::as_str)),
    );
    assert_eq!(rows.len(), frames.len(), "{rows:?}");
    for (row, line) in rows.iter().zip(expected) {
        for (field, value) in pairs(line) {
            let column = fields.binary_search(&format!("idrp.{field}")).unwrap();
            assert_eq!(row[column], value, "{field} in {line}");
        }
    }
}

#[test]
fn tshark_reads_every_kind_of_bispdu() {
    let (_speaker, _node, _traps, [mut peer, ..]) = rig();
    let [open, update] = peer.connect();
    peer.send_route(1, 2, 0);
    let keepalive = loop {
        let pdu = peer.expect(KEEPALIVE);
        if pdu[11] == 2 {
            break pdu;
        }
    };
    peer.send(REFRESH, &[1, 0]);
    let refresh = peer.expect(REFRESH);
    peer.send(UPDATE, &[0, 0, 0, 4, 0x40, 99, 0, 0]);
    let error = peer.expect(ERROR);
    peer.send(KEEPALIVE, &[]);
    let cease = peer.expect(CEASE);

    let frames = [open, update, keepalive, refresh, error, cease].map(|pdu| in_clnp(&pdu));
    let expected = [
        "type=1 seq=1 ack=0 credits-offered=32 credits-avail=0 open.version=1 open.hold-time=90 \
         open.max-pdu-size=1480 open.src-rdi=4901 open.confederation=a1 open.authentication-code=1",
        "type=2 seq=2 ack=1 credits-avail=49 update.path-attr.route-separator.id=1 \
         update.path-attr.rd-path.segment-type=0x02 update.path-attr.rd-path.segment-rdi=4901 \
         update.path-attr.multi-exit-disc=33 update.path-attr.rd-hop-count=1 \
         update.path-attr.capacity=7 update.nlri.proto-id=cc update.nlri.addr-info-bits=16,24 \
         update.nlri.addr-info=0a01,c00002",
        "type=4 li=30 seq=3 ack=2 credits-avail=50",
        "type=6 seq=3 ack=3 rib-refresh.opcode=2",
        "type=3 error.code=2 error.subcode=2 error.data=40630000",
        "type=5 li=30",
    ];
    assert_decoded(&frames, &expected);
}

/// Wireshark's dissector has three faults. To show that they are all that it stumbles over, each
/// UPDATE is changed just so far as to suit the fault, and must then be read to its end.
#[test]
fn tshark_reads_every_shape_of_update_but_for_three_faults_of_its_own() {
    let (speaker, _node, _traps, [mut peer, ..]) = rig();
    peer.connect();
    let mut after = |command: &str| {
        speaker.cli(command);
        peer.expect(UPDATE)
    };
    let partial = after("set idrp.prefixes 10.1.0.0/16");
    let mut odd_length = after("set idrp.prefixes 10.1.0.0/16,10.128.0.0/9");
    let mut withdrawal = after("set idrp.prefixes 10.1.0.0/16");
    let mut next_hop = after("set idrp.route_server true");

    // It rounds a prefix's length down to octets, where 6.3.2 pads it.
    assert!(odd_length.ends_with(&[0, 3, 9, 10, 128]));
    let bits_at = odd_length.len() - 3;
    odd_length[bits_at] = 16;
    // It wants NLRI in every UPDATE, which 7.11 does not.
    assert_eq!(withdrawal[30..], [0, 1, 0, 0, 0, 3, 0, 0]);
    withdrawal.extend([1, 1, 0xcc, 0, 0]);
    // It leaves the first octet of NEXT_HOP out of the attribute's length (6.3.1.4).
    let mut starts = next_hop.windows(4);
    let length_at = starts.position(|start| start == [0x40, 4, 0, 10]).unwrap() + 3;
    next_hop[length_at] -= 1;

    let frames = [partial, odd_length, withdrawal, next_hop].map(|pdu| in_clnp(&pdu));
    let expected = [
        "update.unfeasible-route=1 update.path-attr.route-separator.id=2 update.nlri.addr-info=0a01",
        "update.path-attr.route-separator.id=3 update.nlri.addr-info=0a80",
        "update.number-of-unfeasible-routes=1 update.unfeasible-route=3",
        "update.path-attr.next-hop.rdi=0a000001 update.path-attr.capacity=7 update.nlri.addr-info=0a01",
    ];
    assert_decoded(&frames, &expected);
}

#[test]
fn tshark_reads_the_qualities_that_a_route_has_gathered() {
    let (mut speaker, node) = (router("speaker"), Node::new("peers"));
    link(&speaker, "eth0", &node, "eth0");
    speaker.ip("address add 10.0.0.1/24 dev eth0");
    let mut peers = [2, 3].map(|host| Script::new(&node, host));
    let values = "transit_delay = 3\nresidual_error = 2147483648\nexpense = 500\n";
    configure(
        &speaker,
        1,
        &[values, &peer(2, "10.0.0.2", 2), &peer(3, "10.0.0.3", 3)].concat(),
    );
    speaker.start("p1");
    let mut frames = Vec::new();
    let ribs = [3, 1, 8, 1, 9, 1, 10];
    for (domain, peer) in (2..).zip(&mut peers) {
        let open = peer.expect(OPEN);
        assert_eq!(open[38..45], ribs);
        frames = vec![in_clnp(&open)];
        peer.send(
            OPEN,
            &[&[1, 0, 90, 4, 0, 2, 0x49, domain][..], &ribs, &[0, 1]].concat(),
        );
        peer.expect(KEEPALIVE);
    }

    // One UPDATE has a route for each quality.
    let attributes: [&[u8]; 5] = [
        &[0x40, 1, 0, 5, 0, 0, 0, 1, 0, 0x40, 8, 0, 2, 0, 4],
        &[0x40, 1, 0, 5, 0, 0, 0, 2, 0, 0x40, 9, 0, 4, 0x80, 0, 0, 0],
        &[0x40, 1, 0, 5, 0, 0, 0, 3, 0, 0x40, 10, 0, 2, 0, 20],
        &[0x40, 3, 0, 6, 2, 0, 3, 2, 0x49, 2],
        &[0x40, 13, 0, 1, 1, 0x40, 15, 0, 1, 1],
    ];
    let (attributes, nlri) = (attributes.concat(), [1, 1, 0xcc, 0, 3, 16, 10, 2]);
    peers[0].send(
        UPDATE,
        &[&[0, 0, 0, attributes.len() as u8][..], &attributes, &nlri].concat(),
    );
    frames.extend([(); 3].map(|()| in_clnp(&peers[1].expect(UPDATE))));
    let expected = [
        "open.src-rdi=4901 open.number-of-confederations=0 open.authentication-code=1",
        "update.path-attr.transit-delay=7 update.nlri.addr-info=0a02",
        "update.path-attr.residual-error=3221225472 update.nlri.addr-info=0a02",
        "update.path-attr.expense=520 update.nlri.addr-info=0a02",
    ];
    assert_decoded(&frames, &expected);
}
