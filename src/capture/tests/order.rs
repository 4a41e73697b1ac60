//! Time order, steps back, and times that cannot be used.

use super::lab::*;
use crate::capture::batch::BATCH_LEN;
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND};
use crate::capture::{CaptureInput, Reader};
use std::cell::Cell;

fn by_direction(packets: &[TestPacket]) -> Vec<TestPacket> {
    packets.iter().map(|it| TestPacket { interface: (!it.is_down()).into(), ..it.clone() }).collect()
}

#[test]
fn interfaces_written_in_batches_are_put_in_order() {
    let packets = conversation(12, Ids::Counted);
    for (batch, labels) in [250, 1_000, 5_000].into_iter().flat_map(|it| [(it, Labels::Interfaces), (it, Labels::None)])
    {
        let mut recorded = by_direction(&packets);
        recorded.sort_by_key(|it| (it.time / (batch * MILLI), it.interface));
        let (received, summary) = receive(&file(&recorded, labels));
        assert_same(&received.datagrams, &addressed_payloads(&packets), (batch, labels));
        assert!(summary.repairs.moved.count > 0 && summary.repairs.moved_by <= batch * MILLI);
        assert_eq!((received.restarts, summary.clock.steps), (0, 0));
    }
}

#[test]
fn one_swap_of_a_message_is_mended_wherever_it_is() {
    let packets = conversation(36, Ids::Counted);
    let is_message = |index: usize| packets[index].payload[1] == 204;
    for index in (0..packets.len() - 1).step_by(5).filter(|&index| is_message(index) && is_message(index + 1)) {
        let mut recorded = packets.clone();
        recorded.swap(index, index + 1);
        assert_same(&receive(&file(&recorded, Labels::None)).0.datagrams, &addressed_payloads(&packets), index);
    }
}

#[test]
fn disorder_is_mended_between_batches_and_after_a_calm() {
    let packets = by_direction(&conversation(250, Ids::Counted));
    for (index, labels) in
        [(BATCH_LEN, Labels::None), (3 * BATCH_LEN, Labels::None), (4 * BATCH_LEN, Labels::Interfaces)]
    {
        let mut recorded = packets.clone();
        recorded[index - 20..index + 20].sort_by_key(|it| it.interface);
        let (received, summary) = receive(&file(&recorded, labels));
        assert_same(&received.datagrams, &addressed_payloads(&packets), (index, labels));
        assert!(received.stamps.iter().map(|it| it.at).eq(packets.iter().map(|it| it.time - packets[0].time)));
        assert_eq!((summary.repairs.copies.count, summary.clock.steps), (0, 0));
    }
}

#[test]
fn in_a_tie_a_message_comes_before_its_answer() {
    let mut packets = conversation(6, Ids::Counted);
    // Everything that follows at once gets the time of what it follows.
    let mut time = 0;
    for packet in &mut packets {
        time = if packet.time - time > 10 * MILLI { packet.time / MILLI * MILLI } else { time };
        packet.time = time;
    }
    let messages = |mut all: Vec<AddressedPayload>| all.extract_if(.., |it| it.2[1] == 204).collect::<Vec<_>>();
    for labels in [Labels::None, Labels::Interfaces] {
        let mut recorded = by_direction(&packets);
        assert_same(&receive(&file(&recorded, labels)).0.datagrams, &addressed_payloads(&packets), labels);
        recorded.sort_by_key(|it| (it.time, it.interface));
        assert_same(
            &messages(receive(&file(&recorded, labels)).0.datagrams),
            &messages(addressed_payloads(&packets)),
            labels,
        );
    }
}

#[test]
fn a_tie_between_interfaces_is_mended_on_a_fine_clock_too() {
    let mut packets = conversation(6, Ids::Counted);
    for answer in (0..packets.len()).filter(|&it| packets[it].payload.ends_with(b"answer")).collect::<Vec<_>>() {
        packets[answer].time = packets[answer - 1].time;
    }
    let mut recorded = by_direction(&packets);
    recorded.sort_by_key(|it| (it.time, it.interface));
    assert_same(&receive(&file(&recorded, Labels::Interfaces)).0.datagrams, &addressed_payloads(&packets), "fine");
}

#[test]
fn a_stretch_that_the_file_has_twice_counts_once() {
    for ids in IDS {
        let packets = conversation(40, ids);
        for (end, start) in [(100, 30), (1_200, 1_199), (1_200, 1_185), (1_200, 900), (1_560, 0)] {
            let (received, summary) = receive(&file(&[&packets[..end], &packets[start..]].concat(), Labels::None));
            let messages = |all: &[AddressedPayload]| {
                all.iter().filter(|it| it.2[1] == 204 || end - start > 1).cloned().collect::<Vec<_>>()
            };
            assert_same(&messages(&received.datagrams), &messages(&addressed_payloads(&packets)), (ids, end, start));
            assert_eq!((received.restarts, summary.repairs.late.count), (0, 0));
        }
    }
}

#[test]
fn a_message_that_only_the_second_time_has_is_counted() {
    let packets = conversation(6, Ids::Counted);
    let (_, summary) = receive(&file(&[&packets[..44], &packets[45..200], &packets[39..]].concat(), Labels::None));
    assert_eq!((summary.repairs.late.count, summary.repairs.late.first.frame), (1, 205));
}

#[test]
fn a_clock_that_is_set_back_mixes_nothing() {
    let packets = conversation(9, Ids::Counted);
    for (step, labels) in
        [2, 8, 3_600].into_iter().flat_map(|it| [(it * SECOND, Labels::None), (it * SECOND, Labels::Interfaces)])
    {
        let mut recorded = by_direction(&packets);
        for it in recorded[170..].iter_mut() {
            it.time -= step;
        }
        let (received, summary) = receive(&file(&recorded, labels));
        assert_same(&received.datagrams, &addressed_payloads(&packets), (step, labels));
        assert_eq!((received.restarts, summary.clock.steps), (1, 1));
    }
}

#[test]
fn made_up_times_are_unusable_and_make_no_copies() {
    let mut packets = conversation(3, Ids::Constant);
    packets.dedup_by(|a, b| (a.dst, &a.payload) == (b.dst, &b.payload));
    packets.extend_from_within(3..5);
    for (step, is_usable) in [(0, false), (MICRO, false), (50 * MILLI, true)] {
        for (index, it) in (0..).zip(&mut packets) {
            it.time = START + 7 * MICRO + index * step;
        }
        let (received, summary) = receive(&file(&packets, Labels::None));
        assert_same(&received.datagrams, &addressed_payloads(&packets), step);
        assert_eq!(summary.has_usable_times, is_usable);
    }
}

#[test]
fn whole_seconds_are_too_coarse_for_many_frames() {
    for (step, is_usable) in [(100 * MILLI, false), (SECOND, true)] {
        let mut packets = conversation(3, Ids::Counted);
        for (index, it) in (0..).zip(&mut packets) {
            it.time = START + index * step / SECOND * SECOND;
        }
        let summary = receive(&file(&packets, Labels::None)).1;
        assert_eq!(summary.has_usable_times, is_usable);
    }
}

#[test]
fn waiting_frames_are_limited() {
    let first = &conversation(1, Ids::Zero)[8];
    for (count, is_hurried) in [(500, false), (600, true)] {
        let large = |index: u32| {
            let payload = [&[0; 4][..], &index.to_be_bytes(), &[0; 60_000]].concat();
            TestPacket { payload, interface: index % 2, ..first.later(Nanos::from(index) * 100 * MICRO) }
        };
        let packets: Vec<_> = (0..count).map(large).collect();
        let (received, summary) = receive(&file(&packets, Labels::Interfaces));
        assert!(received.datagrams == addressed_payloads(&packets));
        assert_eq!(summary.repairs.released_early.count > 0, is_hurried);
    }
}

#[test]
fn a_live_capture_that_pauses_holds_nothing_back() {
    struct Stalls<'a>(&'a [u8], &'a Cell<bool>);
    impl std::io::Read for Stalls<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            let len = self.0.read(buffer)?;
            self.1.set(self.0.is_empty());
            Ok(len)
        }
    }
    // The answer comes after the pause, and so after a later frame that did not wait for it.
    let packets = by_direction(&conversation(1, Ids::Counted));
    let before = file(&packets[..6], Labels::Interfaces);
    let whole = file(&[&packets[..6], &packets[3..4]].concat(), Labels::Interfaces);
    let is_quiet = Cell::new(false);
    let mut late = whole[before.len()..].to_vec();
    *late.iter_mut().rfind(|octet| **octet == b'k').unwrap() = b'!';
    let reader = Reader::open(std::io::Read::chain(Stalls(&before, &is_quiet), &late[..])).unwrap();
    let mut received = Received::default();
    Ok(reader.live(|_| is_quiet.get())).read(&mut received);
    assert_same(&received.datagrams[..6], &addressed_payloads(&packets[..6]), ());
    assert_eq!(received.datagrams.len(), 7);
}
