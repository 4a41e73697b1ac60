//! RTP without the floor is dropped (6.3.5.3.8, 6.3.5.4.6), and the holder's goes to the others only (6.3.4.4.5).
//!
//! A leak shows by its SSRC. Where the server rewrites that, it shows as RTP that no rightful talker accounts for.

use super::forwarding::Forwarding;
use super::source::OtherTalkers;
use crate::calls::{Amount, LegKey, PAUSE, Role, Side, UplinkRtp};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;
use smallvec::SmallVec;

/// A shorter burst could coincide with a tone that the server plays.
const TELLING: Nanos = SECOND;

/// One that is not to be sent the burst.
struct Bystander {
    leg: LegKey,
    heard_before: Amount,
    /// How many packets it is sent for each of the holder's; `None` if it has been sent nothing lately.
    ratio: Option<f64>,
    /// No buffer can have held anything for it.
    was_silent: bool,
    /// All else that it may be sent is in the capture.
    is_accounted: bool,
}

/// A burst, and who must not get it: the holder itself, or anyone if it is an intruder's.
pub struct Leak {
    talker: LegKey,
    first: Stamp,
    is_echo: bool,
    /// It is an echo, and nobody else may talk.
    is_alone: bool,
    spoken_before: Amount,
    /// The holder that speaks beside an intruder, with its amount at the start.
    holder: Option<(LegKey, Amount)>,
    bystanders: SmallVec<[Bystander; 1]>,
    is_reported: bool,
}

impl Leak {
    /// `holder` is the leg that has the floor, where that is beyond doubt.
    pub fn new(
        cx: &mut Context<'_>,
        forwarding: &Forwarding,
        (talker, company): (LegKey, OtherTalkers),
        holder: Option<LegKey>,
    ) -> Self {
        let (is_echo, own) = (holder == Some(talker), [talker]);
        let holder = holder.filter(|&holder| holder != talker && cx.legs[holder].uplink_rtp().is_followed());
        let bystander = |&leg: &LegKey| {
            let (hearing, ratio) = (cx.legs[leg].downlink_rtp(), holder.and_then(|it| forwarding.ratio(cx, it, leg)));
            let is_accounted = ratio.is_some() || cx.now.at - hearing.last().at > PAUSE;
            let was_silent = cx.now.at - hearing.last().at > PAUSE + forwarding.delay();
            Bystander { leg, heard_before: hearing.amount(), ratio, was_silent, is_accounted }
        };
        let legs = if is_echo { &own } else { cx.legs.members(cx.legs.call(talker)) };
        // A non-controlling function is sent the speech of those behind it too.
        let legs = legs.iter().filter(|&&leg| cx.legs[leg].role(Side::Client) != Role::NonControlling || !is_echo);
        let bystanders: SmallVec<[_; 1]> = legs.map(bystander).collect();
        if bystanders.iter().any(|it| it.heard_before.packets > 0) {
            cx.passed(&[Rule::SpeechLeaked]);
        }
        let (spoken_before, holder) =
            (cx.legs[talker].uplink_rtp().amount(), holder.map(|it| (it, cx.legs[it].uplink_rtp().amount())));
        let is_alone = is_echo && company == OtherTalkers::Nobody;
        Self { talker, first: cx.now, is_echo, is_alone, spoken_before, holder, bystanders, is_reported: false }
    }

    /// Whether the talker's RTP at hand is still this burst.
    pub fn goes_on(&self, cx: &Context<'_>, company: OtherTalkers, holder: Option<LegKey>) -> bool {
        self.is_echo == (holder == Some(self.talker))
            && (!self.is_alone || company == OtherTalkers::Nobody)
            && !cx.legs[self.talker].uplink_rtp().first().is_after(self.first)
            && !cx.legs[self.talker].history().latest(Kind::Granted).is_after(self.first)
    }

    pub fn look(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        forwarding: &Forwarding,
        holder: Option<LegKey>,
    ) {
        let is_same_holder = holder.is_some() && (self.is_echo || self.holder.map(|(leg, _)| leg) == holder);
        for bystander in &mut self.bystanders {
            let is_idle = leg_replays.get(bystander.leg).is_some_and(|it| it.server_states().states() == towards::IDLE);
            bystander.is_accounted &= is_same_holder || is_idle && self.holder.is_none();
        }
        let is_sent_any =
            |it: &&Bystander| cx.legs.get(it.leg).is_some_and(|leg| leg.downlink_rtp().is_flowing(cx.now.at));
        let mut suspects = self.bystanders.iter().filter(|_| !self.is_reported).filter(is_sent_any).peekable();
        let Some(delay) = suspects.peek().map(|_| forwarding.delay()) else { return };
        let evidence =
            |it: &Bystander| self.by_ssrc(cx, leg_replays, it, delay).or_else(|| self.by_amount(cx, it, delay));
        if let Some((listener, stamp)) = suspects.find_map(|it| Some((it.leg, evidence(it)?))) {
            let violation =
                Violation::SpeechLeaked { listener: cx.legs[listener].client(), is_echo: listener == self.talker };
            let suspicion =
                Suspicion::new(cx.legs, (listener, Side::Server), violation, stamp).with_evidence_leg(self.talker);
            let since = self.first.at.min(cx.legs[self.talker].history().sent_at(Side::Server));
            let suspicion = suspicion.since(since).citing(EvidenceRole::FirstMedia, [self.first.frame]);
            cx.suspect(suspicion.citing(EvidenceRole::Leaked, [cx.legs[listener].downlink_rtp().last().frame]));
            self.is_reported = true;
        }
    }

    /// The first packet under the talker's SSRC, if nobody else has that and it is no buffered speech of its own turn.
    fn by_ssrc(
        &self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        bystander: &Bystander,
        delay: Nanos,
    ) -> Option<Stamp> {
        let (talker, hearing) = (&cx.legs[self.talker], cx.legs[bystander.leg].downlink_rtp());
        let (ssrc, window) = (talker.uplink_rtp().ssrc(), cx.settings.in_flight);
        let voice = hearing.voices_since(cx.now.at - window).find(|voice| voice.ssrc == ssrc)?;
        let is_new = voice.first.is_after(if self.is_echo { talker.uplink_rtp().first() } else { self.first })
            && voice.first.is_after(talker.history().latest(Kind::Granted));
        let has_run_on = !self.is_echo
            && talker.uplink_rtp().first().at < self.first.at
            && voice.first.at >= talker.uplink_rtp().first().at;
        let flows_for = if is_new { voice.last_at - voice.first.at } else { voice.last_at - self.first.at - delay };
        let is_holders_too = !is_new && self.holder.is_some() && hearing.voices_since(cx.now.at - window).count() == 1;
        let is_leak = (is_new || has_run_on) && flows_for > window && !is_holders_too;
        let evidence = if is_new { voice.first } else { hearing.last() };
        (is_leak && !self.has_namesake(cx, (bystander.leg, leg_replays.get(bystander.leg)?), delay)).then_some(evidence)
    }

    /// The speech of the others in the call that a buffer may still hold.
    fn other_speech<'a>(&self, cx: &Context<'a>, delay: Nanos) -> impl Iterator<Item = &'a UplinkRtp> {
        let (legs, since) = (cx.legs, self.first.at - delay - PAUSE);
        self.others(cx).map(move |leg| legs[leg].uplink_rtp()).filter(move |speech| speech.last().at >= since)
    }

    fn others<'a>(&self, cx: &Context<'a>) -> impl Iterator<Item = LegKey> + use<'a> {
        let talker = self.talker;
        cx.legs.members(cx.legs.call(talker)).iter().copied().filter(move |&leg| leg != talker)
    }

    /// Whether what a listener is sent under the talker's SSRC may be another's speech. Some clients all have one SSRC.
    fn has_namesake(&self, cx: &Context<'_>, (key, listener): (LegKey, &LegReplay), delay: Nanos) -> bool {
        let (talker, record, told) = (&cx.legs[self.talker], cx.legs[key].history(), listener.last_told().ssrc);
        let ssrc = talker.uplink_rtp().ssrc();
        if self.is_alone {
            return self.other_speech(cx, delay).any(|speech| speech.ssrc() == ssrc);
        }
        let has_unknown_holder =
            !self.is_echo && self.holder.is_none() && record.latest(Kind::Taken).is_after(record.latest(Kind::Idle));
        let mut known = self.others(cx).filter_map(|leg| cx.legs[leg].name().ssrc).chain(told);
        known.all(|other| other == ssrc)
            || cx.legs.is_shared(talker, ssrc)
            || self.others(cx).any(|leg| cx.legs[leg].uplink_rtp().ssrc() == ssrc)
            || has_unknown_holder && told.is_none_or(|told| told == ssrc)
    }

    /// The latest packet, if most of the burst has been sent on top of what the holder has said.
    fn by_amount(&self, cx: &Context<'_>, bystander: &Bystander, delay: Nanos) -> Option<Stamp> {
        let hearing = cx.legs[bystander.leg].downlink_rtp();
        let heard = hearing.amount().since(bystander.heard_before);
        let spoken = cx.legs[self.talker].uplink_rtp().amount().since(self.spoken_before);
        let packet_time = spoken.packet_time().filter(|_| bystander.is_accounted && spoken.time >= TELLING)?;
        let rightful = match self.holder {
            Some((holder, before)) => cx.legs.get(holder)?.uplink_rtp().amount().since(before),
            None => Amount::default(),
        };
        if self.is_echo && (!self.is_alone || self.other_speech(cx, delay).next().is_some()) {
            return None;
        }
        let excess = match bystander.ratio {
            // While the holder pauses, the server may fill in.
            Some(ratio) if rightful.time >= spoken.time / 2 => {
                ((heard.packets as f64 / ratio) as i64 - rightful.packets - 2) * packet_time - delay
            }
            None if rightful.packets == 0 => heard.time - if bystander.was_silent { 0 } else { delay },
            _ => return None,
        };
        (excess > spoken.time * 3 / 5).then_some(hearing.last())
    }
}
