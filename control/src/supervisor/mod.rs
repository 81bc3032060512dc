//! `trestle run`: the privileged process. It holds the data plane and the settings, and keeps a
//! control process running.

mod account;
mod bridge;
mod child;
mod identity;
mod local;
mod requests;
mod signals;
mod socket;
mod systemd;

use std::{
    os::fd::OwnedFd,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use rustix::fs::{MemfdFlags, memfd_create};
use tracing::{error, info, warn};
use trestle_dataplane::{Multicast, check_kernel, check_privileges};

use self::{bridge::Bridge, child::End, signals::Signals, socket::ControlSocket};
use crate::{
    config::Source,
    protocol::EXIT_FOR_NEW_RIGHTS,
    settings::Settings,
    system::{boot_clock, release_free_memory},
};

/// Each bridge has a directory of its name in here.
const STATE_ROOT: &str = "/var/lib/trestle";

struct Supervisor {
    name: String,
    started: Duration,
    // Dropped before `socket`, whose lock keeps the next start waiting until the ports are free.
    bridge: Bridge,
    socket: ControlSocket,
    checkpoints: OwnedFd,
    signals: Signals,
}

/// Runs the bridge until SIGTERM or SIGINT, and leaves each interface as it found it.
///
/// Call it on the main thread, since the control process dies with the thread that starts it. The
/// binary must pass the subcommand [`SUBCOMMAND`](crate::process::SUBCOMMAND) on to
/// [`process::run`](crate::process::run).
pub fn run(name: &str, source: Source, state_dir: Option<PathBuf>) -> anyhow::Result<()> {
    let started = boot_clock();
    let signals = Signals::catch().context("cannot catch signals")?;
    let file = source.load()?;
    release_free_memory();
    ensure!(
        source.file.is_some() || !file.ports.is_empty(),
        "there is nothing to bridge; name ports, as in `trestle run eth1 eth2`, or give --config"
    );
    check_kernel()?;
    check_privileges()?;
    let socket = ControlSocket::bind(name)?;
    let state_dir = state_dir.unwrap_or_else(|| Path::new(STATE_ROOT).join(name));
    let settings = Settings::open(source, file, &state_dir)?;
    let supervisor = Supervisor {
        name: name.to_owned(),
        started,
        bridge: Bridge::start(name, settings)?,
        socket,
        checkpoints: memfd_create("trestle-checkpoints", MemfdFlags::CLOEXEC)?,
        signals,
    };
    supervisor.keep_control_process_running()?;
    drop(supervisor);
    info!("bridge {name} has stopped");
    Ok(())
}

impl Supervisor {
    fn keep_control_process_running(&self) -> anyhow::Result<()> {
        const SHORT_LIFE: Duration = Duration::from_secs(1);
        let mut pause = Duration::ZERO;
        for restarts in 0.. {
            let born = Instant::now();
            match self.run_control_process(restarts) {
                Ok(End::Stopped) => break,
                Ok(End::Exited(status)) if status.code() == Some(EXIT_FOR_NEW_RIGHTS) => {
                    info!("restarting the control process with the rights that it now needs");
                }
                Ok(End::Exited(status)) => {
                    warn!("the control process ended ({status}); restarting it")
                }
                Ok(End::Hung) => warn!("the control process hung and was killed; restarting it"),
                Err(cause) if restarts == 0 => return Err(cause),
                Err(cause) => error!("{cause:#}; trying again"),
            }
            // A start that fails early never gets to look at the signals.
            if self.signals.stop_wanted() {
                break;
            }
            // Nobody is watching memberships now, so multicast floods until they are learned again.
            self.bridge.dataplane.set_multicast(Multicast::default());
            // The first restart is at once; only a run of failures slows down.
            if born.elapsed() < SHORT_LIFE {
                std::thread::sleep(pause);
                pause = (pause + Duration::from_millis(20)).min(SHORT_LIFE);
            } else {
                pause = Duration::ZERO;
            }
        }
        Ok(())
    }
}
