//! A private Open vSwitch with the userspace datapath.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use trestle_dataplane::lab::{Namespace, Process, output_of, wait_until};

use crate::PATIENCE;

/// The two daemons, with a database and sockets of their own.
/// A namespace has room for one of these.
#[derive(Debug)]
pub struct OpenVswitch {
    /// The switch comes before its database, and so stops first.
    daemons: Vec<Process>,
    namespace: Namespace,
    directory: TempDir,
}

impl OpenVswitch {
    /// Starts the daemons in `namespace`, with no bridge.
    pub fn start(namespace: &Namespace) -> Result<Self> {
        let mut ovs = Self {
            daemons: Vec::new(),
            namespace: namespace.clone(),
            directory: TempDir::with_prefix("trestle-ovs-")?,
        };
        ovs.run("ovsdb-tool create")
            .context("is openvswitch-switch installed?")?;
        ovs.start_daemon("ovsdb-server --remote=punix:db.sock", "db.sock")?;
        ovs.vsctl("--no-wait init")?;
        ovs.start_daemon(
            "ovs-vswitchd --disable-system --unixctl=switch.ctl",
            "switch.ctl",
        )?;
        Ok(ovs)
    }

    /// Adds a learning bridge with `settings`, such as `rstp_enable=true`, and then its ports.
    pub fn add_bridge(&self, bridge: &str, settings: &str, ports: &[&str]) -> Result<()> {
        let mut line =
            format!("add-br {bridge} -- set bridge {bridge} datapath_type=netdev {settings}");
        for port in ports {
            line += &format!(" -- add-port {bridge} {port}");
        }
        self.vsctl(&line).map(drop)
    }

    /// Runs `ovs-vsctl` with `arguments`, split at white space.
    pub fn vsctl(&self, arguments: &str) -> Result<String> {
        self.run(&format!(
            "ovs-vsctl --timeout={} {arguments}",
            PATIENCE.as_secs()
        ))
    }

    /// Runs `ovs-appctl` against the switch, as in `rstp/show`.
    pub fn appctl(&self, arguments: &str) -> Result<String> {
        let socket = self.directory.path().join("switch.ctl");
        self.run(&format!(
            "ovs-appctl --target={} {arguments}",
            socket.display()
        ))
    }

    /// Runs `ovs-ofctl` with `arguments`, split at white space.
    pub fn ofctl(&self, arguments: &str) -> Result<String> {
        self.run(&format!("ovs-ofctl {arguments}"))
    }

    /// The process ids of the switch and its database.
    pub fn process_ids(&self) -> Vec<u32> {
        self.daemons.iter().map(Process::id).collect()
    }

    /// What the daemons have logged.
    pub fn log(&self) -> String {
        self.daemons.iter().map(Process::log).collect()
    }

    fn start_daemon(&mut self, line: &str, socket: &str) -> Result<()> {
        let daemon = Process::spawn(self.command(line))?;
        let socket = self.directory.path().join(socket);
        let settled = wait_until(PATIENCE, || socket.exists() || !daemon.is_running());
        ensure!(
            settled && daemon.is_running(),
            "`{line}` did not start:\n{}",
            daemon.log()
        );
        self.daemons.insert(0, daemon);
        Ok(())
    }

    fn run(&self, line: &str) -> Result<String> {
        Ok(output_of(&mut self.command(line))?)
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.namespace.command_line(line);
        for variable in ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"] {
            command.env(variable, self.directory.path());
        }
        command
    }
}
