//! Capture files, and tshark as an independent decoder.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgReader};
use trestle_dataplane::lab::output_of;

/// A path in the `shared` folder beside the checkout, such as `captures/stp-cisco.pcap`.
/// A test that calls this takes `#[cfg_attr(not(shared), ignore = "needs ../shared")]`.
#[track_caller]
pub fn shared(path: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let path = folder.join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// The frames of a pcap or pcapng file.
#[track_caller]
pub fn read_pcap(path: &Path) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    if let Ok(mut reader) = PcapReader::new(File::open(path).unwrap()) {
        while let Some(packet) = reader.next_raw_packet() {
            frames.push(packet.unwrap().data.into_owned());
        }
        return frames;
    }
    let mut reader = PcapNgReader::new(File::open(path).unwrap()).unwrap();
    while let Some(block) = reader.next_block() {
        if let Block::EnhancedPacket(packet) = block.unwrap() {
            frames.push(packet.data.into_owned());
        }
    }
    frames
}

#[track_caller]
fn write_pcap(path: &Path, frames: &[Vec<u8>]) {
    let mut writer = PcapWriter::new(File::create(path).unwrap()).unwrap();
    for frame in frames {
        writer
            .write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame))
            .unwrap();
    }
}

/// Has tshark decode `frames`. Returns one row of `fields` for each frame that
/// passes the display `filter`, which may be empty.
#[track_caller]
pub fn tshark(frames: &[Vec<u8>], filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_pcap(file.path(), frames);
    let mut command = Command::new("tshark");
    command
        .args(["-n", "-T", "fields", "-Y", filter, "-r"])
        .arg(file.path());
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    let rows = output_of(&mut command).unwrap();
    rows.lines()
        .map(|row| row.split('\t').map(str::to_owned).collect())
        .collect()
}
