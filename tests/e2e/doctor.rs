//! `trestle doctor` agrees with `trestle run`, and says what to do.

use serde_json::Value;

use crate::support::*;

struct Diagnosis(Value);

impl Diagnosis {
    /// Runs the doctor under a `wrapper` command, and checks that its exit code tells its verdict.
    #[track_caller]
    fn under(wrapper: &str, bridge: &Bridge, ports: &str) -> Self {
        let mut command = bridge.namespace.command_line(&format!("env {wrapper}"));
        command.env("TRESTLE_RUNTIME_DIR", bridge.trestle.runtime_dir());
        command.args([TRESTLE, "doctor", "--json"]);
        let outcome = Outcome::of(command.args(ports.split_whitespace()));
        let diagnosis = Self(serde_json::from_str(&outcome.stdout).unwrap());
        assert_eq!(outcome.code, Some((!diagnosis.is_ready()).into()));
        diagnosis
    }

    #[track_caller]
    fn of(bridge: &Bridge, ports: &str) -> Self {
        Self::under("", bridge, ports)
    }

    fn is_ready(&self) -> bool {
        self.0["ready"].as_bool().unwrap()
    }

    /// `words` must be in the finding's message or its advice.
    #[track_caller]
    fn finds(&self, port: Option<&str>, check: &str, status: &str, words: &str) {
        let mut findings = self.0["findings"].as_array().unwrap().iter();
        let finding = findings
            .find(|it| it["port"].as_str() == port && it["check"] == check)
            .unwrap_or_else(|| panic!("no {check} of {port:?} in {:#}", self.0));
        assert_eq!(finding["status"], status, "{finding}");
        assert_eq!(finding["advice"].is_null(), status == "ok", "{finding}");
        assert!(finding.to_string().contains(words), "{finding}");
    }
}

#[test]
fn fit_ports_pass_before_and_while_they_are_bridged() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.ip("link add many numrxqueues 3 numtxqueues 3 mtu 1400 up type veth peer name far");
    bridge.run("ethtool --set-channels many rx 3");
    let before = bridge.ip("link show many");
    let diagnosis = Diagnosis::of(&bridge, "p1 p2 many");
    assert_eq!(bridge.ip("link show many"), before);
    assert!(diagnosis.is_ready());
    diagnosis.finds(Some("p1"), "driver", "ok", "veth");
    diagnosis.finds(Some("p1"), "xdp", "ok", "TC");
    diagnosis.finds(Some("many"), "queues", "ok", "3 receive queues");
    diagnosis.finds(Some("many"), "mtu", "warn", "1400");
    diagnosis.finds(Some("many"), "link", "warn", "no carrier");

    bridge.start("--no-stp p1 p2");
    let diagnosis = Diagnosis::of(&bridge, "p2");
    assert!(diagnosis.is_ready());
    diagnosis.finds(Some("p2"), "usable", "ok", "port 2 of the running bridge");
    assert!(!bridge.cli("doctor").contains("trestle-x"));
    h1.ping(&h2);
}

#[test]
fn unfit_ports_fail_when_named_and_only_warn_in_a_survey() {
    let (bridge, _hosts) = Bridge::with_hosts::<2>();
    bridge.ip("address add 192.0.2.1/24 dev p1");
    bridge.linux_bridge("", &["p2"]);

    let named = Diagnosis::of(&bridge, "p1 p2 p9 lo");
    assert!(!named.is_ready());
    named.finds(Some("p1"), "usable", "fail", "192.0.2.1");
    named.finds(Some("p2"), "usable", "fail", "nomaster");
    named.finds(Some("p9"), "usable", "fail", "no interface");
    named.finds(Some("lo"), "usable", "fail", "not an Ethernet");

    let survey = Diagnosis::of(&bridge, "");
    assert!(survey.is_ready());
    survey.finds(Some("p1"), "usable", "warn", "192.0.2.1");

    let text = bridge.try_cli("doctor p2 \u{1b}[31m");
    assert!(
        text.stdout.contains("-> take it out with"),
        "{}",
        text.stdout
    );
    assert!(text.stderr.contains("p2 usable"), "{}", text.stderr);
    assert!(!(text.stdout + &text.stderr).contains('\u{1b}'));
}

#[test]
fn an_unfit_machine_fails_and_its_ports_are_still_examined() {
    let (bridge, _hosts) = Bridge::with_hosts::<1>();
    let old = Diagnosis::under("setarch --uname-2.6", &bridge, "");
    assert!(!old.is_ready());
    old.finds(None, "kernel", "fail", "6.6");

    let powerless = Diagnosis::under("setpriv --bounding-set=-all --inh-caps=-all", &bridge, "p1");
    assert!(!powerless.is_ready());
    powerless.finds(None, "privileges", "fail", "sudo");
    powerless.finds(None, "af-xdp", "ok", "AF_XDP");
    powerless.finds(Some("p1"), "offloads", "ok", "none");
}
