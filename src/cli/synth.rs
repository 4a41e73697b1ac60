//! `floorcheck synth`.

use super::words::{choose, duration};
use super::{Failure, complain, fail, output, synth_points};
use crate::capture::time::{MILLI, Nanos};
use crate::rules::counted;
use crate::synth::plan::{CallType, Point, Ports, Signalling, Talkers, Topology, Upgrade};
use crate::synth::{self, Fault, Form, Plan};
use clap::{ValueEnum, value_parser};
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    /// The pcap file to write, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// Give all calls the same timers and counters, and write a config that states them
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    /// The same seed and options give the same bytes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Plant one violation of this rule and print its frame; turns on the options that it needs
    #[arg(long, value_name = "RULE")]
    fault: Option<Fault>,
    /// Which way to break that rule: its name, or its number from 0 modulo the number of ways
    #[arg(long, value_name = "FORM", default_value = "0", requires = "fault", long_help = forms_help())]
    form: String,
    /// Plant it at its first occasion, even where no capture could prove it
    #[arg(long, requires = "fault")]
    anywhere: bool,

    /// How many calls in all
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..1 << 40), help_heading = "Calls")]
    calls: u64,
    /// How many of them run at one time [default: all, up to 100]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000), help_heading = "Calls")]
    concurrent: Option<u64>,
    /// In each call
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u16).range(2..=9_000), help_heading = "Calls")]
    participants: u16,
    /// Of each call
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = some_time, help_heading = "Calls")]
    duration: Nanos,
    /// The mean length of a talk burst
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = some_time, help_heading = "Calls")]
    talk: Nanos,
    /// Which roles take part
    #[arg(long, default_value = "direct", help_heading = "Calls")]
    topology: Topology,
    /// How many may talk at once
    #[arg(long, default_value = "single", help_heading = "Calls")]
    talkers: Talkers,
    /// How calls are set up
    #[arg(long, default_value = "hidden", help_heading = "Calls")]
    signalling: Signalling,
    /// The type with which on-network calls are set up
    #[arg(long, default_value = "normal", conflicts_with = "fault", help_heading = "Calls")]
    call_type: CallType,
    /// Have a participant upgrade each on-network call and ask for the floor; half of the upgrades are cancelled later
    #[arg(long, value_name = "TYPE", conflicts_with_all = ["fault", "call_type"], help_heading = "Calls")]
    upgrade: Option<Upgrade>,
    /// Have some on-network talkers hang up in the middle of a burst
    #[arg(long, conflicts_with = "fault", help_heading = "Calls")]
    hang_ups: bool,
    /// Name the group of each call in its SIP
    #[arg(long, help_heading = "Calls")]
    groups: bool,
    /// Queue requests instead of denying them
    #[arg(long, help_heading = "Calls")]
    queueing: bool,
    /// Make some requests pre-emptive
    #[arg(long, help_heading = "Calls")]
    priorities: bool,
    /// Set the ack bit on most messages
    #[arg(long, help_heading = "Calls")]
    acks: bool,
    /// Draw timers from their legal ranges, mix in older releases' behaviour, and let users act erratically
    #[arg(long, help_heading = "Calls")]
    vary: bool,
    /// Give each on-network call some of the legal habits of real stacks
    ///
    /// Among them: other SSRCs in headers than in RTP, a new one at each grant, sequence numbers for each leg,
    /// messages sent again until acknowledged, a drain before Floor Idle, RTP that is rewritten, encrypted anew,
    /// repacketised or buffered, and a listener who stops its media. Beside --fault, only habits that cannot undo the
    /// fault are drawn.
    #[arg(long, help_heading = "Calls")]
    habits: bool,
    /// Between two RTP packets
    #[arg(long, value_name = "TIME", default_value = "20ms", value_parser = some_time, help_heading = "Calls")]
    packet_time: Nanos,

    /// Where the capture is made
    #[arg(long, default_value = "server", help_heading = "Network")]
    at: Point,
    /// Write a capture at each of these parties instead: server, relay, client, client2 and so on
    ///
    /// Each file has its party's name before the ending of --output, as in run.server.pcap. A fault is planted where
    /// the point of --at can see it.
    #[arg(long, value_name = "PARTIES", value_delimiter = ',', help_heading = "Network")]
    points: Vec<String>,
    /// How far the clock of each of those captures is ahead of the one before
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = duration, requires = "points", help_heading = "Network")]
    clock_offset: Nanos,
    /// How addresses and ports are given out
    #[arg(long, default_value = "per-call", help_heading = "Network")]
    ports: Ports,
    /// Use IPv6
    #[arg(long, help_heading = "Network")]
    ipv6: bool,
    /// Leave RTP out of the capture
    #[arg(long, help_heading = "Network")]
    no_rtp: bool,
    /// One way; each link gets between half of this and all of it
    #[arg(long, value_name = "TIME", default_value = "20ms", value_parser = duration, help_heading = "Network")]
    delay: Nanos,
    /// The most that is added to a packet's delay
    #[arg(long, value_name = "TIME", default_value = "0ms", value_parser = duration, help_heading = "Network")]
    jitter: Nanos,
    /// The share of packets that the network loses, as 0.05 or 5%
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share, help_heading = "Network")]
    loss: f64,
    /// The share of packets that only the capture misses
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share, help_heading = "Network")]
    capture_loss: f64,
    /// The share of packets that are held back by up to 40 ms
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share, help_heading = "Network")]
    reorder: f64,
}

fn name(fault: Fault) -> String {
    fault.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

fn forms_help() -> String {
    let list = |&fault: &Fault| {
        let names: Vec<_> = Form::all_of(fault).iter().map(|form| form.name()).collect();
        (!names.is_empty()).then(|| format!("\n\n{}: {}", name(fault), names.join(", ")))
    };
    let lists: String = Fault::value_variants().iter().filter_map(list).collect();
    format!(
        "Which way to break that rule: its name, or its number from 0 modulo the number of ways\n\n\
         A rule that is not listed has one. A fault of a timer or a counter shows only against the values that \
         --write-config gives.{lists}"
    )
}

fn form_number(fault: Option<Fault>, text: &str) -> Result<u8, String> {
    match (text.parse(), fault.map_or(&[][..], Form::all_of)) {
        (Ok(number), _) => Ok(number),
        (_, []) => Err(format!("unknown form `{text}`; there is only one way to break this rule")),
        (_, forms) => choose("form", text, forms.iter().map(|form| form.name()).zip(0..)),
    }
}

fn some_time(text: &str) -> Result<Nanos, String> {
    duration(text).and_then(|time| if time >= MILLI { Ok(time) } else { Err("expected at least 1ms".into()) })
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share =
        text.strip_suffix('%').map_or_else(|| text.parse(), |percent| percent.parse::<f64>().map(|it| it / 100.0));
    share.ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("expected 0 to 1, or 0% to 100%")
}

pub fn run(args: &Args) -> Result<u8, Failure> {
    let &Args {
        seed,
        fault,
        calls,
        duration,
        talk,
        topology,
        talkers,
        signalling,
        queueing,
        priorities,
        acks,
        vary,
        ..
    } = args;
    let &Args { packet_time, at: point, ports, ipv6, delay, jitter, loss, capture_loss, reorder, .. } = args;
    let anywhere = args.anywhere;
    let habits = args.habits;
    let form = form_number(fault, &args.form).or_else(fail)?;
    let concurrent = args.concurrent.unwrap_or(100);
    let participants = args.participants.into();
    let rtp = !args.no_rtp;
    #[rustfmt::skip]
    let plan = Plan {
        seed, calls, concurrent, participants, duration, talk, topology, point, ports, talkers, signalling, queueing,
        priorities, acks, rtp, packet_time, vary, ipv6, delay, jitter, loss, capture_loss, reorder, fault, form,
        anywhere, habits, same_timers: args.write_config.is_some(),
        call_type: args.call_type, upgrade: args.upgrade, hang_ups: args.hang_ups, groups: args.groups,
        has_sites: false,
    };
    let to_stdout = args.output == Path::new("-");
    if to_stdout && args.write_config.as_ref() == Some(&args.output) {
        return fail("the capture and the config cannot both go to standard output; name a file with --output");
    }
    let mut recorded = None;
    if args.points.is_empty() {
        output::spare_terminal(&args.output)?;
        output::save(&args.output, |out| synth::generate(&plan, out).map(|it| recorded = Some(it)))?;
    } else {
        recorded = Some(synth_points::write(&plan, &args.points, args.clock_offset, &args.output)?);
    }
    let Some(recorded) = recorded else { return Ok(0) };
    if let Some(path) = &args.write_config {
        output::save(path, |out| out.write_all(recorded.config().as_bytes()))?;
    }
    let size = match args.points.len() {
        0 => format!("{}, {}", counted(recorded.frames, "frame"), counted(recorded.messages, "message")),
        files => counted(files, "file"),
    };
    complain(&format!("wrote {size}, {}", counted(recorded.calls, "call")));
    match (fault.map(name), recorded.fault_frame) {
        (None, _) => {}
        (Some(_), None) => return fail("these calls offer no place for the fault; try longer calls or other options"),
        // The frame is that of a capture which was not written.
        (Some(_), Some(_)) if !args.points.is_empty() => {}
        // Beside the capture, it goes where a script can read it.
        (Some(rule), Some(frame)) if to_stdout => drop(writeln!(std::io::stderr(), "{rule} at frame {frame}")),
        (Some(rule), Some(frame)) => output::print(|out| writeln!(out, "{rule} at frame {frame}"))?,
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_is_given_by_its_number_or_its_name() {
        let number = |fault, text| form_number(Some(fault), text);
        assert_eq!(number(Fault::MissingAck, "7"), Ok(7));
        assert_eq!(number(Fault::WrongCause, "early-revoke"), Ok(1));
        assert_eq!(number(Fault::RetransmitLimit, "C20"), Ok(2));
        assert_eq!(number(Fault::SpeechNotForwarded, "non-controlling-start"), Ok(10));
        assert!(number(Fault::TimerMismatch, "t101-shrt").unwrap_err().ends_with("the nearest is `t101-short`"));
        assert!(number(Fault::MissingAck, "late").unwrap_err().contains("only one way"));
    }
}
