//! What can be observed: on the wire, in the audio, and in the status.

use tipring::base::Tone;
use tipring::features::Activity;
use tipring::gateway::Status;

use super::{Seen, Stage, Who, World};
use crate::support::signal::{dbm0, level_at, power};
use crate::support::telephone::VOICE_DBM0;

/// Below this, a voice counts as not heard at all.
const INAUDIBLE_DBM0: f64 = VOICE_DBM0 - 32.0;

impl World {
    /// The gateway's messages of a kind such as `INVITE` or `200 INVITE`, without repeats.
    pub fn all(&self, kind: &str) -> Vec<Seen> {
        let mut found: Vec<Seen> = Vec::new();
        for seen in self.carrier.seen.iter().filter(|seen| seen.kind() == kind) {
            found.extend(
                Some(seen.clone()).filter(|seen| !found.iter().any(|earlier| earlier.sip == seen.sip)),
            );
        }
        found
    }

    #[track_caller]
    pub fn last(&self, kind: &str) -> Seen {
        self.all(kind).pop().unwrap_or_else(|| panic!("the gateway has sent no {kind}"))
    }

    /// The kinds of the gateway's messages to a party, in order, without 100 and without repeats.
    pub fn told(&mut self, who: Who) -> Vec<String> {
        let mut messages = self.messages_to(who);
        messages.retain(|seen| seen.status() != Some(100));
        messages.dedup_by(|one, other| one.sip == other.sip);
        messages.iter().map(|seen| seen.kind()).collect()
    }

    pub fn messages_to(&mut self, who: Who) -> Vec<Seen> {
        let call_id = self.party(who).call_id().to_owned();
        self.carrier.seen.iter().filter(|seen| seen.header("Call-ID") == call_id).cloned().collect()
    }

    #[track_caller]
    pub fn last_to(&mut self, who: Who, kind: &str) -> Seen {
        self.messages_to(who)
            .into_iter()
            .rfind(|seen| seen.kind() == kind)
            .unwrap_or_else(|| panic!("{who:?} has had no {kind}"))
    }

    /// The direction in the gateway's latest SDP for this party.
    pub fn direction_to(&mut self, who: Who) -> String {
        self.party(who).theirs.as_ref().unwrap().direction().to_owned()
    }

    pub fn is_up(&mut self, who: Who) -> bool {
        self.party(who).stage == Stage::Up
    }

    pub fn is_over(&mut self, who: Who) -> bool {
        self.party(who).stage == Stage::Over
    }

    pub fn status(&mut self) -> Status {
        self.gateway.status(self.now)
    }

    pub fn state_of_call_at<'a>(&self, port: u16, status: &'a Status) -> Option<&'a str> {
        let serial = self.serials.get(&port)?;
        status
            .lines
            .iter()
            .flat_map(|line| &line.calls)
            .find(|call| call.id == *serial)
            .map(|call| call.state.as_str())
    }

    pub fn is_registered(&mut self) -> bool {
        self.status().accounts[0].registered
    }

    pub fn state(&mut self) -> Activity {
        self.status().lines[self.line].state
    }

    /// Listens for 1.6 s.
    pub fn tone(&mut self) -> Option<Tone> {
        self.wait(1.6);
        self.phone().german_tone()
    }

    /// Waits for as long as the longest pause of the bell.
    pub fn is_ringing(&mut self) -> bool {
        (0..420).any(|_| {
            self.step();
            self.phone().drives_lately(10)[0].ringing
        })
    }

    /// What each has heard in the next 200 ms, with its rate.
    pub fn listen(&mut self, listeners: &[Who]) -> Vec<(Vec<i16>, u32)> {
        self.carrier.parties.values_mut().for_each(|party| party.heard.clear());
        self.wait(0.2);
        let heard = |&who: &Who| match who {
            Who::User(line) => (self.phones[line].heard_lately(200).to_vec(), self.phones[line].rate),
            Who::Far(_) => (self.party(who).heard.clone(), self.party(who).rate()),
        };
        listeners.iter().map(heard).collect()
    }

    /// Each listener hears these voices at their full level, and nobody else's at all.
    #[track_caller]
    pub fn assert_audio(&mut self, expected: &[(Who, &[Who])]) {
        self.wait(0.25);
        let listeners: Vec<_> = expected.iter().map(|&(who, _)| who).collect();
        let everybody: Vec<_> = (0..self.phones.len())
            .map(Who::User)
            .chain(self.carrier.parties.keys().rev().take(12).copied().map(Who::Far))
            .collect();
        for ((samples, rate), (listener, voices)) in self.listen(&listeners).into_iter().zip(expected) {
            for speaker in &everybody {
                let level = level_at(&samples, speaker.hz(), rate);
                let is_right = if voices.contains(speaker) {
                    (level - VOICE_DBM0).abs() < 1.5
                } else {
                    level < INAUDIBLE_DBM0
                };
                assert!(
                    is_right,
                    "{listener:?} hears {speaker:?} at {level:.1} dBm0, and should hear just {voices:?}"
                );
            }
        }
    }

    #[track_caller]
    pub fn assert_hears(&mut self, listener: Who, voices: &[Who]) {
        self.assert_audio(&[(listener, voices)]);
    }

    /// These two hear each other, and nobody else.
    #[track_caller]
    pub fn assert_talking(&mut self, one: Who, other: Who) {
        self.assert_audio(&[(one, &[other]), (other, &[one])]);
    }

    /// On hold by SIP, and hearing music and no voice.
    #[track_caller]
    pub fn assert_held(&mut self, who: Who) {
        self.assert_hears(who, &[]);
        assert_eq!(self.direction_to(who), "sendonly");
        let level = dbm0(power(&self.party(who).heard));
        assert!((-35.0..-8.0).contains(&level), "{who:?} hears music at {level:.1} dBm0");
    }

    /// After the timers have run, nothing is left of any call.
    #[track_caller]
    pub fn assert_clean(&mut self) {
        self.skip(70.0);
        let status = self.status();
        assert_eq!((status.dialogs, self.open_ports()), (0, 0), "dialogs and ports are left");
        assert!(status.lines.iter().all(|line| line.calls.is_empty()), "{status:?}");
        assert!(
            self.carrier.parties.values().all(|party| party.stage != Stage::Up),
            "a far party is left in its call"
        );
    }
}
