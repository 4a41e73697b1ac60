//! A plain message that is alone in its datagram takes a short cut, which must lead where the general way does.

use super::campaign::{capture, random_plan};
use super::{analyse, frames_of, pcap_of};
use crate::analysis::{Options, Request};
use crate::capture::Host;
use crate::capture::writer::udp_frame;
use crate::synth::{Fault, Plan};
use crate::wire::Message;
use clap::ValueEnum;
use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use rayon::prelude::*;

/// Without any report block.
const RECEIVER_REPORT: [u8; 8] = [0x80, 201, 0, 1, 0, 0, 0, 1];

/// The frame with a report after its message, if it has one sound message in IPv4.
fn as_compound(frame: &[u8]) -> Option<Vec<u8>> {
    let sliced = SlicedPacket::from_ethernet(frame).ok()?;
    let (NetSlice::Ipv4(ip), TransportSlice::Udp(udp)) = (sliced.net?, sliced.transport?) else { return None };
    Message::with_only(udp.payload(), |_| ())?;
    let (ip, payload, mut compound) = (ip.header(), [udp.payload(), &RECEIVER_REPORT].concat(), Vec::new());
    let (src, dst) =
        (Host::v4(ip.source()).at(udp.source_port()), Host::v4(ip.destination()).at(udp.destination_port()));
    udp_frame(&mut compound, src, dst, ip.identification(), &payload).ok().map(|()| compound)
}

#[test]
fn messages_in_compound_packets_give_the_same_report_and_statistics() {
    let faults = Fault::value_variants();
    let findings = (0..4 * faults.len()).into_par_iter().map(|index| {
        let fault = Some(faults[index % faults.len()]);
        let plan = Plan { fault, anywhere: true, ipv6: false, ..random_plan(index as u64) };
        let alone = frames_of(&capture(&plan).0);
        let compound = alone.iter().map(|(time, frame)| (*time, as_compound(frame).unwrap_or_else(|| frame.clone())));
        let [compound, alone] = [&compound.collect(), &alone].map(|frames| {
            let outcome = analyse(&pcap_of(frames), &Options::default(), Request { stats: true, ..Request::default() });
            (serde_json::to_value(&outcome.report).unwrap(), serde_json::to_value(&outcome.stats).unwrap())
        });
        assert_eq!(compound, alone, "{index}: {fault:?}");
        alone.0["findings"].as_array().unwrap().len()
    });
    assert!(findings.sum::<usize>() > 2 * faults.len());
}
