//! Prometheus's snmp_exporter, with the `if_mib` module that its own generator makes.

use std::fs;

use crate::support::snmp::{mib_path, tool};
use crate::support::*;

const EXAMPLE: &str = "/usr/share/doc/prometheus-snmp-exporter/examples/generator.yml";

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn snmp_exporter_scrapes_if_mib() {
    let path = mib_path();
    let (mut bridge, [h1, _h2]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    bridge.cli("set port.p1.alias uplink");

    // The example's first module is if_mib. The others need vendors' MIBs.
    let example = fs::read_to_string(EXAMPLE)
        .expect("prometheus-snmp-exporter is not installed with its examples");
    let home = tempfile::tempdir().unwrap();
    fs::write(
        home.path().join("generator.yml"),
        example.split("\n\n").next().unwrap(),
    )
    .unwrap();
    let settings = home.path().join("snmp.yml");
    let mut generator = tool(
        &bridge,
        home.path(),
        &format!(
            "prometheus-snmp-generator generate -o {}",
            settings.display()
        ),
    );
    let generated = Outcome::of(generator.current_dir(home.path()).env("MIBDIRS", path));
    assert!(generated.success, "{generated:?}");
    let _exporter = bridge.spawn(&format!(
        "prometheus-snmp-exporter --config.file={} --web.listen-address=127.0.0.1:9116",
        settings.display()
    ));

    let wire = h1.wire();
    (0..9).for_each(|number| wire.send(&frame::numbered(station(2), station(1), number)));
    let labels = format!(
        r#"{{ifAlias="uplink",ifDescr="p1",ifIndex="{}",ifName="p1"}}"#,
        bridge.ifindex("p1")
    );
    let scrape = wait_for("the exporter reports the frames", || {
        let scrape = bridge
            .try_run("curl -s http://127.0.0.1:9116/snmp?target=127.0.0.1&module=if_mib")
            .stdout;
        scrape
            .contains(&format!("ifHCInUcastPkts{labels} 9\n"))
            .then_some(scrape)
    });
    for line in [
        &format!("ifOperStatus{labels} 1\n"),
        "ifNumber 2\n",
        "ifType=\"ethernetCsmacd\"",
    ] {
        assert!(scrape.contains(line), "{line} is not in {scrape}");
    }
}
