//! A machine of the test network: one namespace.

use std::ops::{Deref, DerefMut};
use std::process::Command;

use serde_json::Value;
use trestle_bench::flood::Flood;
use trestle_bench::ovs::OpenVswitch;
use trestle_bench::packet::PacketSocket;
use trestle_dataplane::Mac;
use trestle_dataplane::lab::{self, Namespace, Process};

use super::{Wire, wait_until};

/// A namespace with loopback up and IPv6 off. Command lines are split at white space.
#[derive(Clone)]
pub struct Node {
    pub namespace: Namespace,
}

/// Joins two nodes with a veth pair whose ends are up.
#[track_caller]
pub fn link(a: &Node, a_end: &str, b: &Node, b_end: &str) {
    lab::veth(&a.namespace, a_end, &b.namespace, b_end).unwrap();
}

impl Node {
    #[track_caller]
    pub fn new(label: &str) -> Self {
        Self {
            namespace: Namespace::new(label).unwrap(),
        }
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.namespace.run(line).unwrap()
    }

    /// Runs a command that may fail.
    #[track_caller]
    pub fn try_run(&self, line: &str) -> Outcome {
        Outcome::of(&mut self.namespace.command_line(line))
    }

    /// Runs `ip` once for each line.
    #[track_caller]
    pub fn ip(&self, lines: &str) -> String {
        self.namespace.ip(lines).unwrap()
    }

    /// A command that will run inside, for arguments with spaces in them.
    pub fn command(&self, program: &str) -> Command {
        self.namespace.command(program)
    }

    /// Starts a command in the background.
    #[track_caller]
    pub fn spawn(&self, line: &str) -> Daemon {
        Daemon::spawn(self.namespace.command_line(line))
    }

    /// Runs `work` inside. Sockets that it opens stay inside.
    #[track_caller]
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        self.namespace.enter(work).unwrap()
    }

    /// Turns IPv6 on for present and future interfaces, without duplicate address detection.
    pub fn enable_ipv6(&self, interfaces: &[&str]) {
        for interface in ["default"].iter().chain(interfaces) {
            for key in ["accept_dad", "disable_ipv6"] {
                self.namespace
                    .sysctl(&format!("net/ipv6/conf/{interface}/{key}"), "0")
                    .unwrap();
            }
        }
    }

    /// What `ip -details -statistics -json link` says about an interface.
    #[track_caller]
    pub fn link_details(&self, interface: &str) -> Value {
        let json = self.ip(&format!(
            "-details -statistics -json link show dev {interface}"
        ));
        serde_json::from_str::<Value>(&json).unwrap()[0].take()
    }

    #[track_caller]
    pub fn mac_of(&self, interface: &str) -> Mac {
        self.link_details(interface)["address"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn ifindex(&self, interface: &str) -> u32 {
        self.link_details(interface)["ifindex"].as_u64().unwrap() as u32
    }

    /// Sends on an interface, and receives what arrives there from now on.
    #[track_caller]
    pub fn wire_on(&self, interface: &str) -> Wire {
        Wire(PacketSocket::open(&self.namespace, interface).unwrap())
    }

    /// Like `wire_on`, but also sees what this node's programs send out.
    #[track_caller]
    pub fn watch_both_ways(&self, interface: &str) -> Wire {
        Wire(PacketSocket::both_ways(&self.namespace, interface).unwrap())
    }

    /// Sends `frame(0)`, `frame(1)` and so on until the result is stopped or dropped.
    #[track_caller]
    pub fn flood_on(
        &self,
        interface: &str,
        per_second: u32,
        frame: impl FnMut(u32) -> Vec<u8> + Send + 'static,
    ) -> Flood {
        Flood::start(&self.namespace, interface, per_second, frame).unwrap()
    }

    /// Makes this node a kernel bridge `br0`, with `options` such as `stp_state 1`.
    #[track_caller]
    pub fn linux_bridge(&self, options: &str, ports: &[&str]) {
        self.ip(&format!(
            "link add br0 type bridge mcast_snooping 0 {options}"
        ));
        for port in ports {
            self.ip(&format!("link set dev {port} master br0"));
        }
        self.ip("link set br0 up");
    }

    /// Makes this node an Open vSwitch `br0`, with `settings` such as `rstp_enable=true`.
    #[track_caller]
    pub fn open_vswitch(&self, settings: &str, ports: &[&str]) -> OpenVswitch {
        let ovs = OpenVswitch::start(&self.namespace).unwrap();
        ovs.add_bridge("br0", settings, ports).unwrap();
        ovs
    }
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    pub success: bool,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        // A missing tool must not pass for a refusal.
        assert!(
            !stderr.starts_with("exec of "),
            "a tool is not installed: {stderr}"
        );
        Self {
            success: output.status.success(),
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr,
        }
    }
}

/// A background process whose output is shown if the test fails.
pub struct Daemon {
    process: Process,
    title: String,
}

impl Daemon {
    #[track_caller]
    pub fn spawn(command: Command) -> Self {
        let title = format!("{command:?}");
        Self {
            process: Process::spawn(command).unwrap(),
            title,
        }
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{} prints {text:?}", self.title), || {
            let was_running = self.is_running();
            let found = self.log().contains(text);
            assert!(
                found || was_running,
                "{} ended without printing {text:?}",
                self.title
            );
            found
        });
    }
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Daemon {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        show_on_failure(&self.title, &self.log());
    }
}

pub(super) fn show_on_failure(title: &str, log: &str) {
    if std::thread::panicking() {
        eprintln!("---- log of {title} ----\n{log}");
    }
}
