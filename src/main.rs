//! The `trestle` command.

mod cli;
mod demo;
mod topology;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use trestle_control::log;

fn main() -> ExitCode {
    let Err(error) = cli::Cli::read().run() else {
        return ExitCode::SUCCESS;
    };
    // A reader such as `head` has seen enough.
    let cause = error.downcast_ref::<io::Error>();
    if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let line = format!("trestle: {error:#}\n");
    let mut log = log::writer();
    let _ = log.write_all(line.as_bytes()).and_then(|()| log.flush());
    ExitCode::FAILURE
}
