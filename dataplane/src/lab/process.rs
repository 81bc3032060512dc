//! Child processes that never outlive their owner.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use rustix::fs::{MemfdFlags, OFlags, fcntl_setfl, memfd_create};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group,
    set_parent_process_death_signal, waitid,
};

use super::wait_until;

/// How long a process may take over SIGTERM before it is killed.
const GRACE: Duration = Duration::from_secs(20);

/// Runs `command` to its end and returns its standard output.
/// A failure quotes the command and what it said.
pub fn output_of(command: &mut Command) -> io::Result<String> {
    let output = command
        .output()
        .map_err(|error| cannot_run(command, &error))?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    if output.status.success() {
        return Ok(stdout.into_owned());
    }
    let said = format!("{}{stdout}", String::from_utf8_lossy(&output.stderr));
    Err(io::Error::other(format!(
        "`{}` failed ({}): {}",
        quote(command),
        output.status,
        said.trim()
    )))
}

fn quote(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let words: Vec<_> = words.map(|word| word.to_string_lossy()).collect();
    words.join(" ")
}

fn cannot_run(command: &Command, error: &io::Error) -> io::Error {
    io::Error::new(
        error.kind(),
        format!("cannot run `{}`: {error}", quote(command)),
    )
}

/// A background process, stopped with all its descendants when dropped.
#[derive(Debug)]
pub struct Process {
    child: Child,
    log: File,
    status: Option<ExitStatus>,
}

impl Process {
    /// Starts `command` in a process group of its own, and collects its output.
    pub fn spawn(mut command: Command) -> io::Result<Self> {
        let log = File::from(memfd_create("log", MemfdFlags::CLOEXEC)?);
        fcntl_setfl(&log, OFlags::APPEND)?;
        command
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log.try_clone()?)
            .process_group(0);
        let die_with_parent = || Ok(set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the hook makes one system call and allocates nothing.
        unsafe { command.pre_exec(die_with_parent) };
        let child = spawn_from_lasting_thread(command)?;
        Ok(Self {
            child,
            log,
            status: None,
        })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error so far, interleaved.
    pub fn log(&self) -> String {
        let mut bytes = Vec::new();
        let mut chunk = [0; 8192];
        while let Ok(read @ 1..) = self.log.read_at(&mut chunk, bytes.len() as u64) {
            bytes.extend_from_slice(&chunk[..read]);
        }
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Sends a signal to the process alone, not to its descendants.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        if self.status.is_some() {
            return Err(io::Error::other("the process has already ended"));
        }
        Ok(kill_process(self.pid(), signal)?)
    }

    /// Whether the process has yet to end.
    pub fn is_running(&self) -> bool {
        // Not reaping keeps the id ours until `reap` has signalled the group.
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        self.status.is_none() && matches!(waitid(WaitId::Pid(self.pid()), peek), Ok(None))
    }

    /// Waits for the process to end by itself, and kills what it left behind.
    pub fn wait(&mut self, patience: Duration) -> io::Result<ExitStatus> {
        if wait_until(patience, || !self.is_running()) {
            self.reap()
        } else {
            let message = format!("process {} still runs after {patience:?}", self.id());
            Err(io::Error::new(io::ErrorKind::TimedOut, message))
        }
    }

    /// Ends the process with SIGTERM, or with SIGKILL if it takes too long.
    pub fn stop(&mut self) -> io::Result<ExitStatus> {
        if self.is_running() {
            self.signal(Signal::TERM)?;
            kill_process_group(self.pid(), Signal::CONT)?;
        }
        self.wait(GRACE).or_else(|_| self.reap())
    }

    fn reap(&mut self) -> io::Result<ExitStatus> {
        if self.status.is_none() {
            kill_process_group(self.pid(), Signal::KILL)?;
        }
        Ok(*self.status.insert(self.child.wait()?))
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Err(error) = self.stop() {
            tracing::warn!("process {} is left behind: {error}", self.id());
        }
    }
}

/// The parent-death signal fires when the spawning *thread* ends, so every
/// child comes from one thread that lasts as long as the process.
fn spawn_from_lasting_thread(command: Command) -> io::Result<Child> {
    type Request = (Command, Sender<io::Result<Child>>);
    static SPAWNER: LazyLock<Sender<Request>> = LazyLock::new(|| {
        let (sender, requests) = mpsc::channel::<Request>();
        thread::spawn(move || {
            for (mut command, reply) in requests {
                let child = command
                    .spawn()
                    .map_err(|error| cannot_run(&command, &error));
                // The caller blocks on the reply, so it cannot have gone.
                let _ = reply.send(child);
            }
        });
        sender
    });
    let (reply, child) = mpsc::channel();
    SPAWNER.send((command, reply)).map_err(io::Error::other)?;
    child.recv().map_err(io::Error::other)?
}
