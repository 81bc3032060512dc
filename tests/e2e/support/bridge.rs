//! The real `trestle` binary on a node of its own.

use std::ops::Deref;
use std::path::Path;
use std::process::ExitStatus;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use trestle_bench::PATIENCE;
use trestle_bench::trestle::Trestle;

use super::node::show_on_failure;
use super::{Daemon, Datapath, Host, Node, Outcome, wait_for, wait_until};

/// The binary under test.
pub const TRESTLE: &str = env!("CARGO_BIN_EXE_trestle");

/// The datapath that this run of the suite tests, from `TRESTLE_DATAPATH`.
pub fn datapath() -> Datapath {
    match std::env::var("TRESTLE_DATAPATH").as_deref() {
        Err(_) | Ok("auto") => Datapath::Auto,
        Ok("xsk") => Datapath::Xsk,
        Ok("xdp") => Datapath::Xdp,
        Ok(other) => panic!("TRESTLE_DATAPATH is {other:?}: use auto, xsk or xdp"),
    }
}

/// A node that runs Trestle, with its own runtime and state directories.
/// Arguments are split at white space. The log is shown if the test fails.
pub struct Bridge {
    /// Paths, and commands that a test wants to alter.
    pub trestle: Trestle,
    node: Node,
    arguments: String,
}

impl Bridge {
    /// A bridge that has no ports yet and is not running.
    #[track_caller]
    pub fn new(label: &str) -> Self {
        let node = Node::new(label);
        let trestle = Trestle::new(Path::new(TRESTLE), &node.namespace).unwrap();
        Self {
            trestle,
            node,
            arguments: String::new(),
        }
    }

    /// A bridge that is not running, with host N on the interface `pN`.
    pub fn with_hosts<const N: usize>() -> (Self, [Host; N]) {
        let bridge = Self::new("bridge");
        let hosts = std::array::from_fn(|index| {
            Host::attach(&bridge, &format!("p{}", index + 1), index as u8 + 1)
        });
        (bridge, hosts)
    }

    /// Writes the file that the next start or reload reads.
    #[track_caller]
    pub fn configure(&self, toml: &str) {
        self.trestle.configure(toml).unwrap();
    }

    /// Starts `trestle run`, on the suite's datapath unless `arguments` name one,
    /// and waits until it is ready.
    #[track_caller]
    pub fn start(&mut self, arguments: &str) {
        self.arguments = with_datapath(arguments);
        self.start_again();
    }

    /// Starts with the same arguments as last time.
    #[track_caller]
    pub fn start_again(&mut self) {
        self.trestle.start(&self.arguments).unwrap();
    }

    /// Runs a `trestle run` that must refuse to start, and returns what it said.
    #[track_caller]
    pub fn start_fails(&self, arguments: &str) -> String {
        let mut run = Daemon::spawn(self.trestle.run_command(&with_datapath(arguments)));
        let status = run.wait(PATIENCE).unwrap();
        assert!(
            matches!(status.code(), Some(1 | 2)),
            "expected a refusal, not {status}"
        );
        run.log()
    }

    /// Sends SIGTERM, and checks that the bridge ends cleanly.
    #[track_caller]
    pub fn stop(&mut self) {
        let status = self.trestle.stop().unwrap();
        assert!(status.success(), "trestle ended with {status}");
    }

    /// Sends SIGKILL, and waits for the end.
    #[track_caller]
    pub fn kill(&mut self) {
        self.signal(Signal::KILL);
        self.wait_for_exit();
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        self.trestle.process_mut().unwrap().wait(PATIENCE).unwrap()
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start_again();
    }

    /// The id of `trestle run`.
    #[track_caller]
    pub fn id(&self) -> u32 {
        self.trestle.process().unwrap().id()
    }

    /// The id of the control process, once there is one.
    #[track_caller]
    pub fn control_id(&self) -> u32 {
        wait_for("there is a control process", || self.trestle.control_id())
    }

    /// Signals `trestle run`.
    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        self.trestle.process().unwrap().signal(signal).unwrap();
    }

    /// Signals the control process, and returns its id.
    #[track_caller]
    pub fn signal_control(&self, signal: Signal) -> u32 {
        let id = self.control_id();
        kill_process(Pid::from_raw(id as i32).unwrap(), signal).unwrap();
        id
    }

    /// Runs a `trestle` command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn cli(&self, arguments: &str) -> String {
        self.trestle.cli(arguments).unwrap()
    }

    /// Runs a `trestle` command that may fail.
    #[track_caller]
    pub fn try_cli(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.trestle.command(arguments))
    }

    /// The answer to `trestle show WHAT --json`.
    #[track_caller]
    pub fn show(&self, what: &str) -> Value {
        self.trestle.show(what).unwrap()
    }

    /// What every run so far has logged.
    pub fn log(&self) -> String {
        self.trestle.log()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the bridge logs {text:?}"), || {
            self.log().contains(text)
        });
    }
}

fn with_datapath(arguments: &str) -> String {
    if arguments.contains("--datapath") {
        return arguments.to_owned();
    }
    let name = format!("{:?}", datapath()).to_lowercase();
    format!("--datapath {name} {arguments}")
}

impl Deref for Bridge {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        show_on_failure(self.namespace.name(), &self.log());
    }
}
