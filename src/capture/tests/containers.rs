//! Files: damage, limits and joining.

use crate::capture::frame::{MAX_RECORD, Totals};
use crate::capture::time::{Clock, Nanos, SECOND};
use crate::capture::writer::{PcapWriter, PcapngWriter};
use crate::capture::{Frame, Frames, Joined, Reader};
use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};

fn pcap(frames: &[(Nanos, &[u8])]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = PcapWriter::new(&mut bytes).unwrap();
    for (time, frame) in frames.iter() {
        writer.write(*time, frame, frame.len()).unwrap();
    }
    bytes
}

fn pcapng(data: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let frame = Frame { number: 1, time: Some(SECOND), link: 1, data, wire_len: data.len() as u32 };
    PcapngWriter::new(&mut bytes).unwrap().write(&frame, &[]).unwrap();
    bytes
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// What the container says after its last frame, or the text of the error.
fn read_all(bytes: &[u8]) -> Result<Totals, String> {
    let mut reader = Reader::open(bytes).map_err(|error| error.to_string())?;
    while reader.advance().map_err(|error| error.to_string())? {}
    Ok(reader.totals())
}

#[track_caller]
fn assert_refused(bytes: &[u8], cause: &str) {
    let error = read_all(bytes).unwrap_err();
    assert!(error.contains(cause), "{error}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_file_that_is_no_capture_is_refused_by_name() {
    assert_refused(b"", "the file is empty");
    assert_refused(b"No.     Time           Source\n", "it is text");
    assert_refused(b"\xff\xfeN\0o\0", "UTF-16");
    assert_refused(b"PK\x03\x04\x14\0", "zip archive");
    assert_refused(b"version https://git-lfs.github.com/spec/v1\n", "Git LFS");
    assert_refused(&gzip(b"PK\x03\x04"), "zip archive");
    assert_refused(&[0x99; 40], "neither pcap nor pcapng");
    assert_refused(&pcap(&[])[..20], "ends inside its header");
}

#[test]
fn a_cut_last_record_is_no_error() {
    let whole = pcap(&[(SECOND, &[1; 10]), (SECOND, &[2; 10])]);
    for len in 51..whole.len() {
        let totals = read_all(&whole[..len]).unwrap();
        assert_eq!((totals.frames, totals.cut_at), (1, Some(50)));
    }
    assert_eq!(read_all(&whole).unwrap().cut_at, None);
    let whole = pcapng(&[1; 10]);
    assert_eq!(read_all(&whole[..whole.len() - 1]).unwrap().cut_at, Some(60));
}

#[test]
fn records_of_any_size_may_span_the_buffers() {
    let mut rng = fastrand::Rng::with_seed(1);
    let sizes = (0..400).map(|index| if index % 9 == 0 { index * 600 } else { index * 7 });
    let frames: Vec<Vec<u8>> = sizes.map(|size| std::iter::repeat_with(|| rng.u8(..)).take(size).collect()).collect();
    let whole = pcap(&frames.iter().map(|frame| (SECOND, &frame[..])).collect::<Vec<_>>());
    assert_eq!(read_all(&whole).unwrap().frames, 400);
    let last_at = (whole.len() - 16 - frames[399].len()) as u64;
    assert_eq!(read_all(&whole[..whole.len() - 1]).unwrap().cut_at, Some(last_at));
    assert_refused(&[&whole[..], &[0; 16]].concat(), &format!("offset {}, after frame 400", whole.len()));
    let packed = gzip(&whole);
    let totals = read_all(&packed[..packed.len() / 2]).unwrap();
    assert!(totals.frames > 200 && totals.cut_at.is_some());
}

#[test]
fn damage_gives_its_offset() {
    let first = pcap(&[(SECOND, &[1; 10])]);
    assert_refused(&[&first[..], &[0; 32]].concat(), "damaged at offset 50, after frame 1: zeros");
    let mut bytes = pcapng(&[1; 10]);
    *bytes.last_mut().unwrap() = 1;
    assert_refused(&bytes, "damaged at offset 60, after frame 0: the two lengths");
    assert_refused(&[pcapng(&[]), words(&[6, 32, 4, 0, 0, 0, 0, 32])].concat(), "interface 4");
}

#[test]
fn the_record_size_is_limited() {
    let with_snap_len = |len: usize| {
        let mut bytes = pcap(&[(SECOND, &vec![1; len])]);
        bytes[16..20].fill(0xff);
        bytes
    };
    assert_eq!(read_all(&with_snap_len(MAX_RECORD)).unwrap().frames, 1);
    assert_refused(&with_snap_len(MAX_RECORD + 1), "above the limit of 16777216");
    assert_refused(&pcap(&[(SECOND, &vec![1; 262_145])]), "above the limit of 262144");
    assert_refused(&[pcapng(&[]), words(&[6, u32::MAX - 3, 0])].concat(), "above the limit of 16777216");
}

#[test]
fn the_decompression_window_is_limited() {
    let capture = pcap(&[(SECOND, &[1; 10])]);
    let zstd = |window_log: u8| {
        // A frame header with only a window descriptor, then one raw block.
        let block = ((capture.len() as u32) << 3 | 1).to_le_bytes();
        [&[0x28, 0xb5, 0x2f, 0xfd, 0, (window_log - 10) << 3], &block[..3], &capture[..]].concat()
    };
    assert_eq!(read_all(&zstd(27)).unwrap().frames, 1);
    assert_refused(&zstd(28), "above the limit of 128 MiB");

    let mut writer = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    writer.write_all(&capture).unwrap();
    let mut xz = writer.finish().unwrap();
    assert_eq!(read_all(&xz).unwrap().frames, 1);
    // The block header: size, flags, the LZMA2 filter with its dictionary size, padding, and a CRC.
    assert_eq!(xz[12..16], [2, 0, 0x21, 1]);
    xz[16] = 32;
    let mut crc = flate2::Crc::new();
    crc.update(&xz[12..20]);
    xz[20..24].copy_from_slice(&crc.sum().to_le_bytes());
    assert_refused(&xz, "above the limit of 128 MiB");
}

#[test]
fn compression_nests_three_deep() {
    let thrice = gzip(&gzip(&gzip(&pcap(&[(SECOND, &[1; 10])]))));
    assert_eq!(read_all(&thrice).unwrap().frames, 1);
    assert_refused(&gzip(&thrice), "compressed more than 3 times");
}

#[test]
fn blocks_are_numbered_and_drops_counted_as_wireshark_does() {
    let statistics = |dropped| words(&[5, 40, 0, 0, 0, 0x0008_0005, dropped, 0, 0, 40]);
    let custom = words(&[0xbad, 16, 0, 16]);
    let names = words(&[4, 16, 0, 16]);
    let totals = read_all(&[pcapng(&[1]), statistics(3), custom, names, statistics(5), pcapng(&[2])].concat()).unwrap();
    assert_eq!((totals.frames, totals.dropped), (3, 5));
}

#[test]
fn drops_that_packets_and_statistics_both_give_count_once() {
    let packet = |dropped| words(&[6, 48, 0, 0, 0, 0, 0, 0x0008_0004, dropped, 0, 0, 48]);
    let statistics = |dropped| words(&[5, 40, 0, 0, 0, 0x0008_0005, dropped, 0, 0, 40]);
    for (stated, total) in [(0, 7), (7, 7), (9, 9)] {
        let file = [pcapng(&[1]), packet(3), statistics(stated.min(3)), packet(4), statistics(stated)].concat();
        assert_eq!(read_all(&file).unwrap().dropped, total);
    }
}

#[test]
fn joined_files_are_read_in_time_order_past_a_bad_one() {
    let opener = |path: &Path| {
        let bytes = match path.to_str() {
            Some("late") => pcap(&[(2 * SECOND, b"b"), (4 * SECOND, b"d")]),
            Some("early") => pcap(&[(SECOND, b"a"), (3 * SECOND, b"c")]),
            _ => Vec::new(),
        };
        Ok(Box::new(Cursor::new(bytes)) as Box<dyn Read>)
    };
    let mut joined = Joined::new(&["late", "bad", "early"].map(PathBuf::from), &opener);
    let mut seen = Vec::new();
    let error = loop {
        match joined.advance() {
            Ok(more) => assert!(more),
            Err(error) => break error.to_string(),
        }
        seen.push((joined.frame().number, joined.frame().data[0]));
    };
    assert_eq!(seen, [(1, b'a'), (2, b'b'), (3, b'c'), (4, b'd')]);
    assert_eq!(error, "bad: not a capture: the file is empty");
}

#[test]
fn the_clock_never_runs_backwards() {
    let mut clock = Clock::default();
    let at = [Some(100), Some(101), Some(50), Some(51), None, Some(102)]
        .map(|seconds| clock.stamp(1, seconds.map(|it| it * SECOND)).at / SECOND);
    assert_eq!(at, [0, 1, 1, 2, 2, 3]);
    assert_eq!((clock.steps, clock.resets, clock.untimed), (1, 1, 1));
}
