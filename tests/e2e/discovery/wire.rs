//! Trestle's frames as others read them, and others' frames as Trestle reads them.

use std::{fs, process::Command};

use serde_json::json;
use trestle_dataplane::lab::output_of;

use super::{lldpd::Lldpd, *};
use crate::support::snmp::Manager;

#[test]
fn lldpd_and_trestle_list_each_other_and_say_goodbye() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure(
        "snmp.system_name = 'sw1'
         discovery.management_addresses = ['192.0.2.1', '2001:db8::1']
         [[port]]
         name = 'p1'
         alias = 'to the server'
         vlan = 10",
    );
    bridge.start("");
    let mut lldpd = Lldpd::start(&h1, "server", None);

    let seen = wait_for("lldpd knows Trestle", || {
        Some(lldpd.neighbors()).filter(|seen| seen.contains("sw1"))
    });
    for line in [
        &format!(
            "chassis.mac={}",
            bridge.show("bridge")["address"].as_str().unwrap()
        ),
        "chassis.name=sw1",
        "chassis.mgmt-ip=192.0.2.1",
        "chassis.mgmt-ip=2001:db8::1",
        "chassis.Bridge.enabled=on",
        "port.ifname=p1",
        "port.descr=to the server",
        "port.ttl=120",
        "port.mfs=1518",
        "vlan.vlan-id=10",
    ] {
        assert!(
            seen.contains(&format!("lldp.eth0.{line}\n")),
            "no {line} in {seen}"
        );
    }
    let row = wait_for("Trestle knows lldpd", || {
        neighbors(&bridge)
            .pop()
            .filter(|row| row["system_name"] == "server")
    });
    assert_eq!([&row["chassis_id"], &row["port_id"]], [&json!(h1.mac); 2]);
    assert_eq!([&row["port"], &row["port_description"]], ["p1", "eth0"]);
    assert_eq!(row["management_addresses"], json!(["10.0.0.1"]));

    bridge.stop();
    wait_until("lldpd forgets Trestle", || {
        !lldpd.neighbors().contains("sw1")
    });
    bridge.start_again();
    expect_neighbors(&bridge, &[&format!("p1 lldp {}", h1.mac)]);
    lldpd.daemon.stop().unwrap();
    expect_neighbors(&bridge, &[]);
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn every_captured_lldp_frame_reads_as_in_tshark() {
    let files = fs::read_dir(shared("captures"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut frames: Vec<_> = files
        .flat_map(|path| read_pcap(&path))
        .filter(|frame| has_type(frame, LLDP))
        .collect();
    frames.sort();
    frames.dedup();
    let fields = [
        "lldp.chassis.id.mac",
        "lldp.chassis.id.ip4",
        "lldp.port.id",
        "lldp.port.id.mac",
        "lldp.time_to_live",
        "lldp.tlv.system.name",
        "lldp.tlv.system.desc",
        "lldp.port.desc",
        "lldp.mgn.addr.ip4",
        "lldp.mgn.addr.ip6",
        "lldp.mgn.addr.hex",
        "lldp.ieee.802_1.port_vlan.id",
        "lldp.ieee.802_3.max_frame_size",
        "lldp.tlv.enable_system_cap",
        "lldp.orgtlv.oui",
    ];
    let decoded = tshark(&frames, "", &fields);
    assert!(frames.len() >= 7 && decoded.len() == frames.len());

    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.start("--no-stp p1");
    let (wire, manager) = (h1.wire(), Manager::new(&bridge));
    for (count, (frame, row)) in (1..).zip(frames.iter().zip(decoded)) {
        let [
            chassis_mac,
            chassis_ipv4,
            port,
            port_mac,
            ttl,
            name,
            description,
            port_description,
            ipv4,
            ipv6,
            other,
            vlan,
            size,
            capabilities,
            ouis,
        ] = row.try_into().unwrap();
        wire.send(frame);
        wait_for_eq("frames received", count, || {
            manager.number(&format!("{LLDP_MIB}.2.7.1.4.1"))
        });
        let (chassis, port) = (chassis_mac + &chassis_ipv4, port + &port_mac);
        let ours = neighbors(&bridge)
            .into_iter()
            .find(|ours| ours["chassis_id"] == chassis && ours["port_id"] == port)
            .expect(&chassis);
        let text = |key| match &ours[key] {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            number => number.to_string(),
        };
        let keys = [
            "ttl_seconds",
            "system_name",
            "system_description",
            "port_description",
            "port_vlan",
            "max_frame_size",
        ];
        assert_eq!(
            keys.map(text),
            [ttl, name, description, port_description, vlan, size],
            "{chassis}"
        );

        let addresses: Vec<String> =
            serde_json::from_value(ours["management_addresses"].clone()).unwrap();
        assert_eq!(
            addresses.concat().replace(':', ""),
            [ipv4, ipv6, other].concat().replace([':', ','], "")
        );
        let capabilities =
            u16::from_str_radix(capabilities.trim_start_matches("0x"), 16).unwrap_or(0);
        let names = (0..).zip([
            "other",
            "repeater",
            "bridge",
            "wlan",
            "router",
            "telephone",
            "docsis",
            "station",
        ]);
        let names: Vec<_> = names
            .filter(|(bit, _)| capabilities >> bit & 1 == 1)
            .map(|(_, name)| name)
            .collect();
        assert_eq!(ours["capabilities"], json!(names));

        let rows = manager.walk(&format!("{LLDP_MIB}.4.4.1.4.0.1"));
        let oui = |index: &str| {
            index
                .split('.')
                .skip(1)
                .take(3)
                .fold(0, |oui, arc| oui << 8 | arc.parse::<u32>().unwrap())
        };
        let mut expected: Vec<u32> = ouis
            .split_terminator(',')
            .map(|oui| oui.parse().unwrap())
            .collect();
        expected.sort();
        assert_eq!(
            rows.iter().map(|(index, _)| oui(index)).collect::<Vec<_>>(),
            expected
        );
        bridge.cli("set port.p1.discovery.lldp transmit");
        bridge.cli("set port.p1.discovery.lldp both");
    }
}

#[test]
fn our_frames_decode_with_openssl_and_tshark() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure("bridge.address = '02:00:00:00:aa:01'\ndiscovery.management_addresses = ['192.0.2.1']\npdp.form = 'both'");
    let wire = h1.wire();
    bridge.start("p1");

    let pdp = wire.expect("a BER frame", |frame| has_type(frame, PDP));
    assert_eq!(
        pdp[..18],
        [
            &Mac::NEAREST_BRIDGE.0[..],
            &bridge.mac_of("p1").0,
            &[0x88, 0xb5, 1, 0, 0, 180]
        ]
        .concat()
    );
    let body = bridge.trestle.path("body.der");
    fs::write(&body, &pdp[18..]).unwrap();
    let parsed = output_of(
        Command::new("openssl")
            .args(["asn1parse", "-inform", "DER", "-in"])
            .arg(body),
    )
    .unwrap();
    let leaves = parsed
        .lines()
        .filter(|line| line.contains("d=3"))
        .map(|line| line.rsplit(':').next().unwrap());
    let expected = (1..).zip(["04", "02000000AA01", "02", "p1", "01", "C0000201"]);
    let expected = expected
        .flat_map(|(object, value)| [format!("1.3.6.1.3.7901.1.1.{object}.0"), value.into()]);
    assert_eq!(leaves.collect::<Vec<_>>(), expected.collect::<Vec<_>>());

    let frames = [
        wire.expect("a TLV frame", |frame| frame[20..22] == [0x88, 0xb6]),
        wire.expect("LLDP", |frame| has_type(frame, LLDP)),
    ];
    let decoded = tshark(
        &frames,
        "!_ws.malformed",
        &[
            "llc.oui",
            "llc.type",
            "lldp.chassis.id.mac",
            "lldp.mgn.addr.ip4",
        ],
    );
    assert_eq!(
        decoded,
        [
            ["0", "0x88b6", "", ""],
            ["", "", "02:00:00:00:aa:01", "192.0.2.1"]
        ]
    );
}

/// Section 6.3 of the later draft: the header, and a PDP-PDU of the six elements.
fn ber_message(ttl: u8) -> Vec<u8> {
    let values: [&[u8]; 6] = [
        b"\x02\x01\x01",
        b"\x04\x04acme",
        b"\x02\x01\x01",
        b"\x04\x03e/0",
        b"\x02\x01\x01",
        b"\x04\x04\xc0\x00\x02\x09",
    ];
    let mut message = vec![1, 0, 0, ttl, 0x30, 112, 0x30, 110];
    for (object, value) in (1..).zip(values) {
        message.extend([
            0x30,
            12 + value.len() as u8,
            0x06,
            10,
            0x2b,
            6,
            1,
            3,
            0xbd,
            0x5d,
            1,
            1,
            object,
            0,
        ]);
        message.extend(value);
    }
    message
}

/// Sections 4.2 and 4.3 of the earlier draft, with its examples, and one TLV of a vendor's own.
fn tlv_frame(ttl: u8) -> Vec<u8> {
    let mut message = [
        &[1, 0, 0, ttl, 0, 0][..],
        b"\0\0\0\x01\0\x1facme.rg1000-switch.0000c07cf297",
        b"\0\x09\0\x01\0\x01?",
        b"\0\0\0\x02\0\x08eth0/0/0",
        b"\0\0\0\x03\0\x08\0\x01\0\x04\x01\x02\x03\x04",
    ]
    .concat();
    let checksum = frame::checksum(&message);
    message[4..6].copy_from_slice(&checksum.to_be_bytes());
    ethernet(
        8 + message.len() as u16,
        &[b"\xaa\xaa\x03\0\0\0\x88\xb6", &message[..]].concat(),
    )
}

#[test]
fn pdp_frames_written_from_the_drafts_are_accepted_and_broken_ones_counted() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    let (wire, beyond, manager) = (h1.wire(), h2.wire(), Manager::new(&bridge));
    let mut wrong_checksum = tlv_frame(180);
    wrong_checksum[30] ^= 1;
    let wrong_version = [&[2], &ber_message(180)[1..]].concat();
    for frame in [
        wrong_checksum,
        ethernet(PDP, &wrong_version),
        ethernet(PDP, &ber_message(180)[..60]),
    ] {
        wire.send(&frame);
    }
    wire.send(&ethernet(PDP, &ber_message(180)));
    wire.send(&tlv_frame(180));
    expect_neighbors(
        &bridge,
        &["p1 pdp acme", "p1 pdp-tlv acme.rg1000-switch.0000c07cf297"],
    );

    let count = |column| {
        manager.number(&format!(
            "{PDP_MIB}.2.1.1.{column}.1.1.{}",
            bridge.ifindex("p1")
        ))
    };
    assert_eq!([count(4), count(5)], [2, 3]);
    let column = |number| {
        manager
            .walk(&format!("{PTOPO_MIB}.1.1.1.{number}"))
            .into_iter()
            .map(|(_, value)| value)
            .collect::<Vec<_>>()
    };
    assert_eq!(column(8), ["e/0", "eth0/0/0"]);
    assert_eq!(column(9), ["1.3.6.1.3.7902.3.1", "1.3.6.1.3.7902.3.2"]);
    assert_eq!(column(11), ["C0 00 02 09", "01 02 03 04"]);

    wire.send(&ethernet(PDP, &ber_message(0)));
    wire.send(&tlv_frame(0));
    expect_neighbors(&bridge, &[]);

    // Another destination and EtherType are heard, spoken and kept off other ports.
    let head = |source: Mac| [&[3, 0, 0, 0, 0, 7][..], &source.0, &[0x90, 0x01]].concat();
    bridge.cli("set pdp.destination 03:00:00:00:00:07 pdp.ethertype 36865");
    wire.expect("PDP in its new dress", |frame| {
        frame.starts_with(&head(bridge.mac_of("p1")))
    });
    wire.send(&[head(station(99)), ber_message(180)].concat());
    expect_neighbors(&bridge, &["p1 pdp acme"]);
    wire.send(&frame::numbered(Mac::BROADCAST, h1.mac, 1));
    beyond.expect("the marker", |frame| {
        assert_ne!(
            frame[6..12],
            station(99).0,
            "a discovery frame was forwarded"
        );
        frame[..6] == Mac::BROADCAST.0
    });
}
