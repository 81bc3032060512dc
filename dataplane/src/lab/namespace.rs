//! Network namespaces and the veth pairs between them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::process::{Process, output_of};

/// A network namespace, deleted when the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<Registration>);

/// The entry under which `ip netns` knows a namespace.
#[derive(Debug)]
struct Registration {
    name: String,
}

impl Drop for Registration {
    fn drop(&mut self) {
        if let Err(error) = output_of(Command::new("ip").args(["netns", "delete", &self.name])) {
            tracing::warn!("namespace {} is left behind: {error}", self.name);
        }
    }
}

impl Namespace {
    /// Makes a namespace whose unique name ends in `label`.
    ///
    /// Loopback is up. IPv6 is off on other interfaces, so that they send
    /// nothing unasked.
    pub fn new(label: &str) -> io::Result<Self> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
        let name = format!("trestle-{}-{serial}-{label}", std::process::id());
        output_of(Command::new("ip").args(["netns", "add", &name])).map_err(|error| {
            io::Error::other(format!(
                "cannot make a network namespace, which needs root and iproute2: {error}"
            ))
        })?;
        let namespace = Self(Arc::new(Registration { name }));
        match namespace.sysctl("net/ipv6/conf/default/disable_ipv6", "1") {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        namespace.ip("link set lo up")?;
        Ok(namespace)
    }

    /// The name to give to `ip netns exec`.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// A command that will run inside, with `/sys` showing this namespace.
    /// The program keeps the process id of the child.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name()]).arg(program);
        command
    }

    /// Like [`command`](Self::command), from a line that is split at white space.
    pub fn command_line(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = self.command(words.next().unwrap_or_default());
        command.args(words);
        command
    }

    /// Runs a command line inside and returns its standard output.
    pub fn run(&self, line: &str) -> io::Result<String> {
        output_of(&mut self.command_line(line))
    }

    /// Starts a command line inside, in the background.
    pub fn spawn(&self, line: &str) -> io::Result<Process> {
        Process::spawn(self.command_line(line))
    }

    /// Runs `ip` once for each line of `lines`, and returns all it printed.
    pub fn ip(&self, lines: &str) -> io::Result<String> {
        self.enter(|| {
            lines
                .lines()
                .filter(|line| !line.trim().is_empty())
                .map(|line| output_of(Command::new("ip").args(line.split_whitespace())))
                .collect()
        })?
    }

    /// Writes a setting, named by its path below `/proc/sys`.
    pub fn sysctl(&self, key: &str, value: &str) -> io::Result<()> {
        self.enter(|| fs::write(format!("/proc/sys/{key}"), value))?
            .map_err(|error| io::Error::new(error.kind(), format!("cannot set {key}: {error}")))
    }

    /// Runs `work` inside, on this thread. Sockets and threads that it makes stay inside.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        let home = File::open("/proc/thread-self/ns/net")?;
        switch_to(File::open(format!("/run/netns/{}", self.name()))?.as_fd())?;
        let _return = ReturnTo(home);
        Ok(work())
    }
}

/// Takes the thread back to its own namespace, even on a panic.
struct ReturnTo(File);

impl Drop for ReturnTo {
    fn drop(&mut self) {
        switch_to(self.0.as_fd()).expect("a thread may return to the namespace it left");
    }
}

fn switch_to(namespace: BorrowedFd) -> io::Result<()> {
    move_into_link_name_space(namespace, Some(LinkNameSpaceType::Network)).map_err(Into::into)
}

/// Joins two namespaces with a veth pair, and brings both ends up.
pub fn veth(a: &Namespace, a_end: &str, b: &Namespace, b_end: &str) -> io::Result<()> {
    let b_name = b.name();
    a.ip(&format!(
        "link add name {a_end} up type veth peer name {b_end} netns {b_name}"
    ))?;
    b.ip(&format!("link set dev {b_end} up")).map(drop)
}
