//! Several capture points, in cases that are written out step by step.

mod run;

use super::{TimedFrames, errors, press_rows};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::{FileReport, Verdict};
use run::{A, B, Client, HOSTS, Run, found, join};

const LOST: &str = "lost-in-network -";
const LOST_REQUESTS: &str = "lost: A>S request\nwait 1s\nlost: A>S request\nwait 1s\nlost: A>S request\nwait 5s";
const IGNORED_REQUESTS: &str = "lost: A>S request\nwait 1s\nA>S request\nwait 1s\nA>S request\nwait 5s";

/// The ways in which two points can stand to each other, each with and without IP identifications.
fn in_each_setting(lines: &'static str, check: impl Fn(&FileReport, &str)) {
    let far = Client { clock_offset: -5 * 3_600 * SECOND, drift: 2e-4, ..A };
    let natted = Client { is_behind_nat: true, clock_offset: 12 * SECOND, ..A };
    for (ids, run) in [("ids", Run::of(lines)), ("no ids", Run::of(lines).without_ip_ids())] {
        for (name, client) in [("same clock", A), ("far clock", far), ("NAT", natted)] {
            let report = run.check(client);
            let setting = format!("{name}, {ids}: {:?}", report.points);
            let offset = report.points.get(1).and_then(|point| point.clock_offset_ms).expect(&setting);
            assert!((offset - client.clock_offset as f64 / 1e6).abs() < 3.0, "{setting}");
            check(&report, &setting);
        }
    }
}

#[test]
fn nothing_is_reported_where_nothing_is_lost() {
    in_each_setting("", |report, setting| {
        assert_eq!((found(report), report.verdict), (vec![], Verdict::Pass), "{setting}");
        let delays = Vec::from_iter(report.links.iter().map(|link| (link.delay_ms.p50.unwrap() - 20.0).abs() < 2.0));
        assert_eq!((delays, report.calls.len()), (vec![true; 2], 1), "{setting}");
    });
}

#[test]
fn a_server_owes_no_answer_to_lost_requests() {
    in_each_setting(LOST_REQUESTS, |report, setting| {
        assert_eq!(found(report), [LOST; 3], "{setting}");
        assert_eq!(Vec::from_iter(report.links.iter().map(|it| (&*it.from, it.lost))), [("server", 0), ("a", 3)]);
    });
}

#[test]
fn a_loss_does_not_hide_a_fault_beside_it() {
    in_each_setting(IGNORED_REQUESTS, |report, setting| {
        assert_eq!(found(report), [LOST, "unanswered-request server"], "{setting}");
        assert!(report.findings[1].message.contains("sent 2 times"), "{setting}");
    });
}

#[test]
fn a_client_owes_no_ack_for_a_lost_message_and_is_not_blamed_for_a_lost_ack() {
    for lines in ["lost: S>A idle!\nwait 5s", "S>A idle!\nlost: A>S ack type=5\nwait 5s"] {
        in_each_setting(lines, |report, setting| assert_eq!(found(report), [LOST], "{lines}: {setting}"));
    }
}

#[test]
fn a_source_is_the_frame_at_the_party_at_fault() {
    for (lines, path) in [("S>A idle!\nwait 5s", "a"), ("A>S request\nwait 5s", "server")] {
        let run = Run::of(lines);
        let report = run.check(A);
        let source = report.findings[0].source.clone().unwrap();
        let frames = if path == "a" { run.at(A) } else { run.at_server() };
        let before_pause = run.0.windows(2).find(|pair| pair[1].0 - pair[0].0 > 5 * SECOND).unwrap();
        assert_eq!((&*source.path, &frames[source.frame as usize - 1].1), (path, &before_pause[0].1));
        assert_eq!(report.findings[0].filter, format!("frame.number in {{{}}}", source.frame));
    }
}

#[test]
fn a_packet_that_a_capture_has_only_missed_is_not_lost() {
    for (lines, point) in [
        ("missed-by-client: S>A idle!\nA>S ack type=5", 1),
        ("S>A idle!\nmissed-by-client: A>S ack type=5\nwait 5s", 1),
        ("missed-by-server: A>S request\nS>A granted\nS>B,C taken who=A\nA>S release\nS>A,B,C idle", 0),
        ("A>S request\nmissed-by-server: S>A granted\nS>B,C taken who=A\nA>S release\nS>A,B,C idle", 0),
        ("A>S request\nmissed-by-client: S>A granted\nS>B,C taken who=A\nA>S rtp 1s\nA>S release\nS>A,B,C idle", 1),
    ] {
        in_each_setting(lines, |report, setting| {
            assert_eq!((found(report), report.points[point].unrecorded), (vec![], 1), "{lines}: {setting}");
        });
    }
}

#[test]
fn the_answer_to_a_repeat_does_not_prove_the_first_send() {
    let lines = "lost: A>S request\nA>S request\nS>A granted\nS>B,C taken who=A\nA>S release\nS>A,B,C idle";
    in_each_setting(lines, |report, setting| assert_eq!(found(report), [LOST], "{setting}"));
}

#[test]
fn two_points_make_certain_what_one_can_only_suggest() {
    let run = Run::of("S>A idle!\nwait 5s");
    let lenient = |files: &[(&str, &[_])]| join(files, "assume_loss = true").report.verdict;
    assert_eq!(lenient(&[("server", &run.at_server())]), Verdict::Pass);
    assert_eq!(lenient(&[("server", &run.at_server()), ("a", &run.at(A))]), Verdict::Fail);

    let run = Run::of("S>A idle!\nwait 1s\nS>A idle!\nA>S ack type=5\nwait 5s");
    let alone = join(&[("server", &run.at_server())], "").report;
    assert_eq!((alone.findings.len(), errors(&alone).count(), errors(&run.check(A)).count()), (1, 0, 1));
}

#[test]
fn a_point_that_starts_late_or_ends_early_loses_nothing_and_hides_nothing() {
    let run = Run::of("S>A idle!\nwait 5s\nuse burst\nuse burst");
    for client in [A, Client { is_behind_nat: true, clock_offset: 3_600 * SECOND, ..A }] {
        let whole = [run.at_server(), run.at(client)];
        for (point, cut) in [0, 1].into_iter().flat_map(|point| (1..20).map(move |cut| (point, cut))) {
            let [mut server, mut a] = whole.each_ref().map(Vec::as_slice);
            let frames = if point == 0 { &mut server } else { &mut a };
            let length = frames.len() * cut / 40;
            *frames = if cut % 2 == 0 { &frames[length..] } else { &frames[..frames.len() - length] };
            let report = join(&[("server", server), ("a", a)], "").report;
            assert_eq!(found(&report), ["missing-ack participant"], "point {point}, cut {cut}: {:?}", report.points);
        }
    }
}

#[test]
fn a_server_whose_capture_has_ended_still_owes_its_answers() {
    let run = Run::of("use burst\nuse burst\nA>S request\nwait 5s");
    let server = run.at_server();
    let report = join(&[("server", &server[..server.len() / 3]), ("a", &run.at(A))], "").report;
    assert_eq!((found(&report), report.verdict), (vec!["unanswered-request server".into()], Verdict::Fail));
}

#[test]
fn each_point_may_be_in_rotated_files() {
    let run = Run::of("use burst\nlost: S>A idle!\nwait 5s\nuse burst\nA>S request\nwait 5s");
    for clock_offset in [0, 3 * SECOND, -3_600 * SECOND] {
        let server = run.at_server();
        let a = run.at(Client { clock_offset, ..A });
        let parts = |frames: &TimedFrames| Vec::from_iter(frames.chunks(frames.len().div_ceil(3)).map(<[_]>::to_vec));
        let names = ["s1", "s2", "s3", "a1", "a2", "a3"];
        let frames = [parts(&server), parts(&a)].concat();
        let report = join(&Vec::from_iter(names.into_iter().zip(frames.iter().map(Vec::as_slice))), "").report;
        assert_eq!(
            Vec::from_iter(report.points.iter().map(|point| point.files.join(" "))),
            ["s1 s2 s3", "a1 a2 a3"],
            "{clock_offset}"
        );
        assert_eq!(found(&report), [LOST, "unanswered-request server"]);
        let source = report.findings[1].source.clone().unwrap();
        let file = &frames[names.iter().position(|&name| name == source.path).unwrap()];
        assert!(source.path.starts_with('s') && file[source.frame as usize - 1].1[HOSTS[0] + 3] == b'A');
    }
}

#[test]
fn a_recording_that_repeats_an_earlier_one_is_no_second_point() {
    let first = Run::of("").at_server();
    let again = Vec::from_iter(first.iter().map(|(time, frame)| (time + 600 * SECOND, frame.clone())));
    assert_eq!(join(&[("first", &first), ("again", &again)], "").report.points, []);
    let overlapping = join(&[("early", &first[..60]), ("late", &first[20..])], "").report;
    assert_eq!((overlapping.points.len(), errors(&overlapping).count()), (0, 0));
}

#[test]
fn a_clock_that_was_set_gives_no_error_and_no_pass() {
    let run = Run::of("use burst\nS>A idle!\nlost: A>S ack type=5\nwait 5s\nuse burst");
    let mut a = run.at(A);
    let half = a.len() / 2;
    a[half..].iter_mut().for_each(|(time, _)| *time += 4 * SECOND);
    let report = join(&[("server", &run.at_server()), ("a", &a)], "").report;
    assert!(found(&report).contains(&"capture-clock -".to_owned()), "{:?}", found(&report));
    assert_eq!((report.verdict, report.points[1].clock_offset_ms), (Verdict::Inconclusive, None));
}

#[test]
fn a_press_has_the_times_that_its_users_had() {
    let run = Run::of(
        "lost: A>S request\nwait 920ms\nA>S request\nS>A granted\nS>B,C taken who=A\nA>S rtp 2s\nA>S release\nS>A,B,C idle",
    );
    let b = Client { clock_offset: 77 * SECOND, is_behind_nat: true, ..B };
    let outcome = join(&[("a", &run.at(A)), ("b", &run.at(b)), ("server", &run.at_server())], "");
    let rows = press_rows(&outcome);
    let press = rows.iter().find(|row| row.sends == Some(2)).unwrap();
    assert_eq!((press.access_time_ms, press.mouth_to_ear_ms), (Some(1_060.0), Some(56.0)));
    let figures = &outcome.stats.figures;
    assert_eq!((figures.mouth_to_ear_ms.p50, figures.forwarding_delay_ms.max), (Some(56.0), Some(1.0)));
    assert_eq!(outcome.report.links.len(), 4);
}

#[test]
fn two_clients_are_not_taken_for_one_behind_a_nat() {
    let run = Run::of("use burst\nuse burst").without_ip_ids();
    let report = join(&[("a", &run.at(A)), ("b", &run.at(Client { clock_offset: 9 * SECOND, ..B }))], "").report;
    assert_eq!((found(&report), report.points.len(), report.links.len()), (vec![], 2, 0));
    assert_eq!(report.calls.iter().flat_map(|call| &call.participants).count(), 2);
}

#[test]
fn the_timeline_has_each_machine_as_its_own_point_saw_it() {
    let run = Run::of(LOST_REQUESTS);
    let timeline = join(&[("server", &run.at_server()), ("a", &run.at(A))], "").recording.timeline();
    let of_server = |rows: &[crate::report::rows::TransitionRow]| {
        Vec::from_iter(rows.iter().filter(|row| row.machine != "participant").map(|row| (row.address.clone(), row.to)))
    };
    assert_eq!(of_server(&timeline), of_server(&join(&[("server", &run.at_server())], "").recording.timeline()));
    let requests = timeline.iter().filter(|row| row.address.contains(".65:") && row.to == "U: pending Request");
    assert_eq!(requests.count(), 2);
}

#[test]
fn a_message_just_outside_a_capture_may_have_been_lost() {
    let run = Run::of("wait 1s\nlost: S>A idle!\nwait 5s");
    let whole = run.at(A);
    let after_pause = whole.windows(2).position(|pair| pair[1].0 - pair[0].0 > 5 * SECOND).unwrap() + 1;
    for a in [&whole[after_pause..], &whole[..after_pause]] {
        let report = join(&[("server", &run.at_server()), ("a", a)], "").report;
        assert_eq!((report.points.len(), report.verdict), (2, Verdict::Pass), "{:?}", found(&report));
    }
}

#[test]
fn a_fault_is_an_error_once_its_party_has_shown_that_its_capture_was_not_running() {
    let run = Run::of("S>A idle!\nwait 4s\nuse burst\nuse burst");
    let whole = run.at(A);
    let report = join(&[("server", &run.at_server()), ("a", &whole[whole.len() - 28..])], "").report;
    assert_eq!((report.points.len(), errors(&report).count()), (2, 1), "{:?}", found(&report));
}

#[test]
fn a_clock_that_is_somewhat_wrong_makes_no_loss() {
    let run = Run::of("use burst\nS>A idle!\nA>S ack type=5\nuse burst\nuse burst");
    let stepped = |step: Nanos| {
        let mut a = run.at(A);
        let pause = (a.len() / 2..a.len()).find(|&index| a[index].0 - a[index - 1].0 > SECOND).unwrap();
        a[pause..].iter_mut().for_each(|(time, _)| *time += step);
        a
    };
    for step in [-600 * MILLI, 600 * MILLI, 1_500 * MILLI] {
        let report = join(&[("server", &run.at_server()), ("a", &stepped(step))], "").report;
        assert_eq!((found(&report), report.points[1].clock_drift_ppm), (vec![], Some(0.0)), "{step}");
    }
}

#[test]
fn points_that_rotate_at_the_same_moments_are_kept_apart() {
    let run = Run::of("use burst\nuse burst");
    let start = run.0[0].0;
    let mut files = Vec::new();
    for (name, frames) in [("s", run.at_server()), ("a", run.at(A))] {
        // The last files have one Floor Idle.
        let last = run.0[run.0.len() - 3].0 - start;
        let part = |time: Nanos| if time - start >= last { 9 } else { (time - start) / (5 * SECOND) };
        let parts = frames.chunk_by(|first, next| part(first.0) == part(next.0));
        files.extend(parts.map(|frames| (format!("{name}{}", part(frames[0].0)), frames.to_vec())));
    }
    let report = join(&Vec::from_iter(files.iter().map(|(name, frames)| (&**name, &frames[..]))), "").report;
    let is_of_one = |files: &[String]| files.iter().all(|file| file[..1] == files[0][..1]);
    assert!(report.points.len() == 2 && report.points.iter().all(|it| is_of_one(&it.files)), "{:?}", report.points);
    assert_eq!(found(&report), [""; 0]);
}

#[test]
fn a_client_without_a_capture_gets_an_error_only_where_the_network_is_not_known_to_lose() {
    let verdict = |lines| Run::of(lines).check(A).verdict;
    assert_eq!(verdict("S>B idle!\nwait 5s"), Verdict::Fail);
    assert_eq!(verdict("S>B idle!\nwait 5s\nlost: S>A idle"), Verdict::Pass);
    assert_eq!(verdict("B>S request\nwait 5s\nlost: S>A idle"), Verdict::Fail);
}
