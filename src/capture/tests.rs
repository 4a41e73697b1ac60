//! Damage, limits and reassembly. That containers and framings give equal findings is tested in `proof`.

use super::reader::MAX_RECORD;
use super::time::{Clock, MILLI, Nanos, SECOND, Stamp};
use super::writer::{PcapWriter, PcapngWriter, udp_frame};
use super::*;
use etherparse::{IpFragOffset, IpNumber};
use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};

fn pcap(frames: &[(Nanos, &[u8])]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = PcapWriter::new(&mut bytes).unwrap();
    frames.iter().for_each(|(time, frame)| writer.write(*time, frame, frame.len()).unwrap());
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
/// Reading ahead has to give the same, and the same frames.
fn read_all(bytes: &[u8]) -> Result<Totals, String> {
    let read = |reader: Result<Reader<'_>, Error>| {
        let (mut reader, mut content) = (reader.map_err(|error| error.to_string())?, flate2::Crc::new());
        while reader.advance().map_err(|error| error.to_string())? {
            content.update(reader.frame().data);
        }
        Ok((reader.totals(), content.sum()))
    };
    let direct = read(Reader::open(bytes));
    assert_eq!(direct, read(Reader::open_ahead(Cursor::new(bytes.to_vec()))));
    direct.map(|(totals, _)| totals)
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
fn other_files_are_named() {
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
fn a_reading_thread_that_dies_is_no_end_of_file() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            panic!("a decoder's bug")
        }
    }
    let error = Reader::open_ahead(Cursor::new(pcap(&[(SECOND, &[1; 10])])).chain(Broken)).err().unwrap();
    assert!(error.to_string().contains("the thread that reads the file has failed"), "{error}");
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
    let (custom, names) = (words(&[0xbad, 16, 0, 16]), words(&[4, 16, 0, 16]));
    let totals = read_all(&[pcapng(&[1]), statistics(3), custom, names, statistics(5), pcapng(&[2])].concat()).unwrap();
    assert_eq!((totals.frames, totals.dropped), (3, 5));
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
    let (mut joined, mut seen) = (Joined::new(&["late", "bad", "early"].map(PathBuf::from), &opener), Vec::new());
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

fn endpoint(last: u8) -> Endpoint {
    Host::v4([192, 0, 2, last]).at(5000)
}

fn payloads(frame: &[u8]) -> (Vec<Vec<u8>>, Skipped) {
    let (mut dissector, mut found) = (Dissector::default(), Vec::new());
    let frame = Frame { number: 1, time: None, link: 1, data: frame, wire_len: frame.len() as u32 };
    dissector.dissect(&frame, Stamp::default(), &mut |datagram| found.push(datagram.payload.to_vec()));
    (found, dissector.finish())
}

#[test]
fn a_packet_quoted_in_icmp_is_not_a_datagram() {
    let mut frame = Vec::new();
    udp_frame(&mut frame, endpoint(1), endpoint(2), 1, b"floor").unwrap();
    assert_eq!(payloads(&frame).0, [b"floor"]);
    let outer = etherparse::Ipv4Header::new(41, 64, IpNumber::ICMP, [192, 0, 2, 2], [192, 0, 2, 1]).unwrap();
    let (found, skipped) =
        payloads(&[&frame[..14], &outer.to_bytes(), &[3, 3, 0, 0, 0, 0, 0, 0], &frame[14..]].concat());
    assert_eq!((found.len(), skipped.undecodable), (0, 0));
}

/// Adds eight octets at the eight-octet offset `index`; says whether that completes the datagram.
fn add_fragment(fragments: &mut fragments::Fragments, id: u32, index: u16, more: bool, at: Nanos) -> bool {
    let key = fragments::Key { src: endpoint(1).host, dst: endpoint(2).host, id, protocol: IpNumber::UDP };
    let stamp = Stamp { frame: id.into(), time: at, at };
    fragments.add(key, (IpFragOffset::try_new(index).unwrap(), more), &[0; 8], stamp).is_some()
}

#[test]
fn pending_fragments_are_limited() {
    let mut fragments = fragments::Fragments::default();
    assert!((0..1_024).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert_eq!((fragments.incomplete(), fragments.over_limit), (1_024, 0));
    assert!((1_024..5_000).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert!(fragments.incomplete() <= 1_024);
    assert_eq!(fragments.incomplete() + fragments.over_limit, 5_000);
    assert!(add_fragment(&mut fragments, 4_999, 1, false, 0), "the newest are kept");
    assert!(!add_fragment(&mut fragments, 4_998, 1, false, 31 * SECOND), "but not for ever");
}

#[test]
fn the_fragments_of_one_datagram_are_limited() {
    for (pieces, completes) in [(256, true), (257, false)] {
        let mut fragments = fragments::Fragments::default();
        let completed = (0..pieces).rev().any(|index| add_fragment(&mut fragments, 1, index, index + 1 < pieces, 0));
        assert_eq!((completed, fragments.over_limit), (completes, u64::from(!completes)));
    }
}

fn segment(port: u16, sequence: u32, payload: &[u8], at: Nanos) -> Datagram<'_> {
    let (stamp, transport) = (Stamp { frame: 1, time: at, at }, Transport::Tcp { sequence, syn: false });
    let (src, dst) = (endpoint(1).host.at(port), endpoint(2));
    Datagram { stamp, src, dst, transport, payload, missing: 0, ip_id: 0, fragments: &[] }
}

#[test]
fn tcp_segments_are_put_in_order_once_and_a_lost_one_is_given_up() {
    let (mut streams, mut text) = (Streams::default(), Vec::new());
    let segments =
        [(u32::MAX - 1, "ab", 0), (2, "ef", 0), (u32::MAX, "bcd", 0), (2, "ef", 0), (6, "ij", 0), (8, "k", 4)];
    for (sequence, payload, seconds) in segments {
        streams.add(&segment(1, sequence, payload.as_bytes(), seconds * SECOND), payload == "ab", |bytes| {
            text.extend_from_slice(bytes);
            bytes.len()
        });
    }
    assert_eq!(text, b"abcdefijk");
}

#[test]
fn tcp_buffers_are_limited() {
    let full = vec![0; 256 << 10];
    let mut streams = Streams::default();
    streams.add(&segment(0, 0, &full, 0), true, |_| 0);
    assert_eq!(streams.over_limit, 0);
    streams.add(&segment(0, full.len() as u32, &[0], 0), false, |_| 0);
    assert_eq!(streams.over_limit, 1, "one stream");
    (0..129).for_each(|port| streams.add(&segment(port, 0, &full, 0), true, |_| 0));
    assert_eq!(streams.over_limit, 2, "all streams");
    streams.forget_idle(601 * SECOND);
    (0..16_385).for_each(|port| streams.add(&segment(port, 0, &[0], 0), true, |_| 0));
    assert_eq!(streams.over_limit, 3, "the number of streams");
}

#[test]
fn a_copy_is_told_from_a_repeat() {
    for (ids, gap, is_copy) in [([7, 7], 20, true), ([7, 8], 0, false), ([0, 0], 5, true), ([0, 0], 40, false)] {
        let mut duplicates = Duplicates::default();
        assert!(duplicates.recognise(&Datagram { ip_id: ids[0], ..segment(1, 0, b"floor", 0) }).is_none());
        assert_eq!(
            duplicates.recognise(&Datagram { ip_id: ids[1], ..segment(1, 0, b"floor", gap * MILLI) }).is_some(),
            is_copy
        );
    }
}
