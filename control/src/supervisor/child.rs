//! The life of one control process.

use std::{
    io,
    os::{
        fd::{AsFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use crossbeam::channel::{Receiver, bounded, select};
use rustix::process::{Pid, Signal, geteuid, kill_process};

use super::{
    Bridge, Supervisor,
    requests::{self, Start},
    systemd,
};
use crate::{channel, process::SUBCOMMAND, protocol::Welcome};
use trestle_dataplane::hasten_this_thread;

/// With this much of the lease left, a successor can still take over before ports block.
const LEASE_MARGIN: Duration = Duration::from_millis(500);
const START_PATIENCE: Duration = Duration::from_secs(60);
const STOP_PATIENCE: Duration = Duration::from_secs(5);
/// A worker that has been silent for this long keeps the watchdog from being fed.
const WORKER_PATIENCE: Duration = Duration::from_secs(10);

pub(super) enum End {
    /// The bridge was told to stop.
    Stopped,
    Exited(ExitStatus),
    Hung,
}

impl Supervisor {
    /// Runs a control process to its end. It is an error if it never gets ready.
    pub(super) fn run_control_process(&self, restarts: u64) -> anyhow::Result<End> {
        let bridge = &self.bridge;
        let handles = bridge.dataplane.handles()?;
        let welcome = Welcome {
            name: self.name.clone(),
            started: self.started,
            supervisor_pid: std::process::id(),
            supervisor_uid: geteuid().as_raw(),
            restarts,
            rights: bridge.rights()?,
            dimensions: handles.dimensions,
        };
        let (requests, their_requests) = UnixStream::pair()?;
        let (links, their_links) = UnixStream::pair()?;
        let ours = [
            their_links.as_fd(),
            self.socket.listener.as_fd(),
            self.socket.lock.as_fd(),
            self.checkpoints.as_fd(),
        ];
        let fds = ours.into_iter().chain(handles.fds.iter().map(AsFd::as_fd));
        channel::send_with(&requests, &welcome, &Vec::from_iter(fds))?;
        drop((their_links, handles));
        let mut child = spawn(their_requests).context("cannot start the control process")?;

        let start = Start::new();
        let end = thread::scope(|scope| {
            let (_running, ended) = bounded(0);
            scope.spawn(|| requests::serve(bridge, &requests, &welcome, &start));
            scope.spawn(move || send_links(bridge, &links, &ended));
            let end = self.watch(&mut child, &start);
            // Its sockets close with it, which ends both threads.
            let _ = child.kill();
            child.wait().and(end)
        })?;
        match (start.into_inner(), end) {
            (Some(Err(fatal)), _) => bail!(fatal),
            (None, End::Exited(status)) => bail!("the control process did not start ({status})"),
            (None, End::Hung) => bail!("the control process did not start in {START_PATIENCE:?}"),
            (_, end) => Ok(end),
        }
    }

    fn watch(&self, child: &mut Child, start: &Start) -> io::Result<End> {
        let (born, watchdog) = (Instant::now(), systemd::watchdog_period());
        let tables = self.bridge.dataplane.tables();
        loop {
            if self.signals.stop_wanted() {
                return self.stop(child);
            }
            if let Some(status) = child.try_wait()? {
                return Ok(End::Exited(status));
            }
            let is_ready = matches!(start.get(), Some(Ok(())));
            let patience = match is_ready {
                true => tables.heartbeat_left().saturating_sub(LEASE_MARGIN),
                false => START_PATIENCE.saturating_sub(born.elapsed()),
            };
            if patience.is_zero() {
                return Ok(End::Hung);
            }
            // It reloads, so that its services can say goodbye on ports that are to close.
            if is_ready && self.signals.take_reload() {
                kill_process(Pid::from_child(child), Signal::HUP)?;
            }
            let works = || (tables.workers().iter()).all(|it| it.silent_for < WORKER_PATIENCE);
            if watchdog.is_some() && works() {
                systemd::alive();
            }
            let period = watchdog.unwrap_or(Duration::MAX).min(LEASE_MARGIN);
            self.signals.wait(patience.min(period));
        }
    }

    fn stop(&self, child: &mut Child) -> io::Result<End> {
        systemd::stopping();
        kill_process(Pid::from_child(child), Signal::TERM)?;
        kill_process(Pid::from_child(child), Signal::CONT)?;
        let deadline = Instant::now() + STOP_PATIENCE;
        while child.try_wait()?.is_none() && Instant::now() < deadline {
            self.signals.wait(LEASE_MARGIN);
        }
        Ok(End::Stopped)
    }
}

/// It starts with our rights and drops them itself, so it need not be able to read the binary.
fn spawn(requests: UnixStream) -> io::Result<Child> {
    Command::new("/proc/self/exe")
        .arg0("trestle")
        .arg(SUBCOMMAND)
        .env_remove("NOTIFY_SOCKET")
        .current_dir("/")
        .stdin(OwnedFd::from(requests))
        .stdout(Stdio::null())
        .spawn()
}

fn send_links(bridge: &Bridge, socket: &UnixStream, ended: &Receiver<()>) {
    hasten_this_thread();
    let changes = bridge.dataplane.port_changes();
    loop {
        let changed = select! {
            recv(changes) -> change => change.is_ok(),
            recv(ended) -> _ => false,
        };
        if !changed || channel::send(socket, &bridge.links()).is_err() {
            return;
        }
    }
}
