//! The SNMP agent, as net-snmp and snmp_exporter see it.

mod access;
mod agentx;
mod busy;
mod definitions;
mod every_setter;
mod exporter;
mod interfaces;
mod notifications;
mod raw;
mod restart;
mod sets;
mod whole_tree;

use crate::support::{Bridge, Signal, wait_until};

const SYS_UP_TIME: &str = "1.3.6.1.2.1.1.3.0";
const SYS_CONTACT: &str = "1.3.6.1.2.1.1.4.0";
const SYS_LOCATION: &str = "1.3.6.1.2.1.1.6.0";
const IF_ENTRY: &str = "1.3.6.1.2.1.2.2.1";
const IF_X_ENTRY: &str = "1.3.6.1.2.1.31.1.1.1";
const ENT_PHYSICAL_ENTRY: &str = "1.3.6.1.2.1.47.1.1.1.1";
const LINK_DOWN: &str = "1.3.6.1.6.3.1.1.5.3";
const LINK_UP: &str = "1.3.6.1.6.3.1.1.5.4";

const NOC: &str = r#"
[[snmp.user]]
name = "noc"
auth = "sha256"
auth_password = "correct-horse"
privacy = "aes128"
privacy_password = "battery-staple"
access = "read-write"
"#;
const AS_NOC: &str = "-v3 -u noc -l authPriv -a SHA-256 -A correct-horse -x AES -X battery-staple";

/// Kills the control process, and waits until its successor has started every service.
#[track_caller]
fn replace_control_process(bridge: &Bridge) {
    let killed = bridge.signal_control(Signal::KILL);
    wait_until("a new control process answers", || {
        let shown = bridge.trestle.show("bridge");
        shown.is_ok_and(|shown| shown["control_pid"] != killed)
    });
}
