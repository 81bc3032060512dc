//! A throw-away view of this machine, in which software can be installed for real.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;
use trestle_dataplane::lab::output_of;

use crate::support::*;

/// `$1` holds what is written to each of the other arguments. `/run` is hidden, and with it the
/// real service manager.
const COVER: &str = r#"
    layers=$1; shift
    mount -t tmpfs tmpfs "$layers"
    for directory; do
        layer=$(mktemp -d -p "$layers")
        mkdir "$layer/upper" "$layer/work"
        mount -t overlay overlay "$directory" \
            -o "lowerdir=$directory,upperdir=$layer/upper,workdir=$layer/work"
    done
    mount -t tmpfs -o mode=755 tmpfs /run
    echo covered
    exec sleep infinity
"#;

/// It has no network but hosts on `eth1` and `eth2`.
pub struct Machine {
    holder: Daemon,
    hosts: [Host; 2],
    _node: Node,
    _layers: TempDir,
}

impl Machine {
    /// What is written to the system's directories, or to `also_covered`, goes with the machine.
    pub fn new(also_covered: &[&Path]) -> Self {
        let (node, layers) = (Node::new("machine"), TempDir::new().unwrap());
        let hosts = [1, 2].map(|number| Host::attach(&node, &format!("eth{number}"), number));
        let mut command = node.command("unshare");
        command.args([
            "--mount",
            "--propagation",
            "private",
            "sh",
            "-ec",
            COVER,
            "sh",
        ]);
        command.arg(layers.path()).args(["/etc", "/usr", "/var"]);
        command.args(also_covered);
        let holder = Daemon::spawn(command);
        holder.wait_for_log("covered");
        Self {
            holder,
            hosts,
            _node: node,
            _layers: layers,
        }
    }

    /// A command line, split at white space.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args([
            "--mount",
            "--net",
            "--target",
            &self.holder.id().to_string(),
        ]);
        command.args(line.split_whitespace());
        command.env_remove("TRESTLE_RUNTIME_DIR");
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        output_of(&mut self.command(line)).unwrap()
    }

    /// Where we find what the machine calls `path`.
    pub fn path(&self, path: &str) -> PathBuf {
        format!("/proc/{}/root{path}", self.holder.id()).into()
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    #[track_caller]
    pub fn start_bridge(&self, line: &str) -> Daemon {
        let bridge = Daemon::spawn(self.command(line));
        bridge.wait_for_log("is ready");
        bridge
    }

    #[track_caller]
    pub fn passes_traffic(&self) {
        self.hosts[0].ping(&self.hosts[1]);
    }
}
