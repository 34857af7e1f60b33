//! What the user and the far parties do.

use super::party::{Party, Stage};
use super::{NUMBER, Seen, Who, World};
use crate::support::message::Sip;
use crate::support::telephone::Telephone;

impl World {
    pub fn phone(&mut self) -> &mut Telephone {
        &mut self.phones[self.line]
    }

    /// Turns to another line's telephone.
    pub fn at(&mut self, line: usize) -> &mut Self {
        self.line = line;
        self
    }

    /// Until the telephone has done all that it was told.
    pub fn finish(&mut self) {
        while self.phone().is_busy() {
            self.step();
        }
        self.step();
    }

    pub fn lift(&mut self) {
        self.phone().off_hook = true;
        self.wait(0.04);
    }

    /// Long enough for it to be no flash.
    pub fn hang_up(&mut self) {
        self.phone().off_hook = false;
        self.wait(self.hang_up_seconds);
    }

    /// `R` is a flash.
    pub fn dial(&mut self, keys: &str) {
        for key in keys.chars() {
            match key {
                'R' => self.flash_for(250),
                key => self.phone().press(&key.to_string()),
            }
        }
        self.finish();
    }

    pub fn flash_for(&mut self, milliseconds: usize) {
        self.phone().open_loop(milliseconds);
        self.phone().pause(200);
        self.finish();
    }

    pub fn pulse(&mut self, digits: &str) {
        self.phone().pulse(digits);
        self.finish();
    }

    /// Lifts, dials, and hangs up again. Returns the tone that followed.
    pub fn code(&mut self, keys: &str) -> Option<tipring::base::Tone> {
        self.lift();
        self.dial(keys);
        let tone = self.tone();
        self.hang_up();
        tone
    }

    /// Dials keys that make a call, and returns whom it reaches.
    #[track_caller]
    pub fn reach(&mut self, keys: &str) -> Who {
        let place = self.carrier.next_place();
        self.dial(keys);
        assert!(self.carrier.next_place() > place, "dialling {keys} placed no call");
        Who::Far(place)
    }

    /// Lifts, and dials the number with the send key.
    #[track_caller]
    pub fn place(&mut self, number: &str) -> Who {
        self.lift();
        self.reach(&format!("{number}#"))
    }

    /// A call that is placed, rings and is answered.
    #[track_caller]
    pub fn call(&mut self, number: &str) -> Who {
        let party = self.place(number);
        self.rings(party);
        self.answers(party);
        party
    }

    /// R, a second number, and its answer.
    #[track_caller]
    pub fn consult(&mut self, number: &str) -> Who {
        let party = self.reach(&format!("R{number}#"));
        self.answers(party);
        party
    }

    /// The party that the gateway has called last.
    pub fn latest_party(&self) -> Who {
        Who::Far(self.carrier.next_place() - 1)
    }

    pub fn party(&mut self, who: Who) -> &mut Party {
        let Who::Far(place) = who else { panic!("{who:?} is no far party") };
        self.carrier.parties.get_mut(&place).unwrap()
    }

    /// A message that the party makes up, sent as its own.
    pub fn says(&mut self, who: Who, message: impl FnOnce(&mut Party) -> Sip) {
        let party = self.party(who);
        let (sip, flow) = (message(party), party.flow);
        match sip.status() {
            Some(200..300) if sip.method() == "INVITE" => (party.stage, party.talks) = (Stage::Up, true),
            Some(300..) if sip.method() == "INVITE" && party.stage == Stage::Early => {
                party.stage = Stage::Over
            }
            None => party.is_inviting |= sip.method() == "INVITE",
            _ => {}
        }
        self.carrier.send(flow, sip);
        self.signal();
    }

    pub fn rings(&mut self, who: Who) {
        self.says(who, |party| party.response(180));
    }

    pub fn answers(&mut self, who: Who) {
        self.answers_with(who, |ok| ok);
    }

    pub fn answers_with(&mut self, who: Who, change: impl FnOnce(Sip) -> Sip) {
        self.says(who, |party| change(party.response(200).with_sdp(party.answer())));
    }

    pub fn refuses(&mut self, who: Who, status: u16) {
        self.says(who, |party| party.response(status));
    }

    /// BYE, or CANCEL if its call has not been answered.
    pub fn hangs_up(&mut self, who: Who) {
        self.says(who, |party| {
            party.talks = false;
            match std::mem::replace(&mut party.stage, Stage::Over) {
                Stage::Early => party
                    .numbered_request("CANCEL", 1)
                    .set("Via", party.invite.header("Via"))
                    .set("To", party.invite.header("To")),
                _ => party.request("BYE"),
            }
        });
    }

    pub fn holds(&mut self, who: Who, holds: bool) {
        self.party(who).holds = holds;
        self.reinvites(who, |invite| invite);
    }

    pub fn reinvites(&mut self, who: Who, change: impl FnOnce(Sip) -> Sip) {
        self.says(who, |party| change(party.request("INVITE").with_sdp(party.offer())));
    }

    /// Another branch of the same call.
    pub fn fork_of(&mut self, who: Who) -> Who {
        let (flow, invite) = (self.party(who).flow, self.party(who).invite.clone());
        Who::Far(self.carrier.add_party(false, flow, invite).place)
    }

    /// A call for the first line.
    pub fn called_by(&mut self, number: &str) -> Who {
        self.called_with(number, |invite| invite)
    }

    pub fn called_with(&mut self, number: &str, change: impl FnOnce(Sip) -> Sip) -> Who {
        self.called_at(NUMBER, number, change)
    }

    pub fn called_at(&mut self, called: &str, number: &str, change: impl FnOnce(Sip) -> Sip) -> Who {
        let (place, flow) = (self.carrier.next_place(), self.carrier.flow());
        let invite = Sip::new(format!("INVITE sip:{called}@{} SIP/2.0", self.carrier.our_address))
            .with("From", format!("<sip:{number}@ngn.example>;tag=far{place}"))
            .with("To", format!("<sip:{called}@ngn.example>"))
            .with("Call-ID", format!("call{place}@ngn.example"));
        let party = self.carrier.add_party(true, flow, invite);
        party.invite = change(party.numbered_request("INVITE", 1).with_sdp(party.offer()));
        (party.local, party.remote) =
            (party.invite.header("From").to_owned(), party.invite.header("To").to_owned());
        self.says(Who::Far(place), |party| party.invite.clone());
        Who::Far(place)
    }

    /// A call that comes in and is answered.
    pub fn take_call(&mut self, number: &str) -> Who {
        let party = self.called_by(number);
        self.wait(0.1);
        self.lift();
        party
    }

    /// A request of the server's own, outside any dialog.
    pub fn server_sends(&mut self, method: &str, change: impl FnOnce(Sip) -> Sip) -> Sip {
        let (flow, serial) = (self.carrier.flow(), self.carrier.seen.len());
        let request = Sip::new(format!("{method} sip:{NUMBER}@{} SIP/2.0", self.carrier.our_address))
            .with("Via", format!("SIP/2.0/UDP {};branch=z9hG4bKserver{serial}", flow.remote))
            .with("Max-Forwards", 70)
            .with("From", "<sip:ngn.example>;tag=server")
            .with("To", format!("<sip:{NUMBER}@ngn.example>"))
            .with("Call-ID", format!("server{serial}"))
            .with("CSeq", format!("{} {method}", serial + 1));
        self.carrier.transmit(flow, &change(request));
        self.signal();
        self.carrier.seen[serial..]
            .iter()
            .find(|seen| seen.status() >= Some(200))
            .expect("no response")
            .sip
            .clone()
    }

    /// A NOTIFY within the latest subscription to this event.
    pub fn notifies(&mut self, event: &str, state: &str, content_type: &str, body: &str) -> Sip {
        let subscribe =
            self.all("SUBSCRIBE").into_iter().rfind(|subscribe| subscribe.header("Event") == event).unwrap();
        self.server_sends("NOTIFY", |notify| {
            let notify =
                notify.set("Call-ID", subscribe.header("Call-ID")).set("To", subscribe.header("From"));
            notify.with("Event", event).with("Subscription-State", state).with_body(content_type, body)
        })
    }

    /// From now on, messages of this kind go to the script first. For a request it returns the
    /// responses; for a response, what follows in place of the usual ACK or PRACK.
    pub fn script(&mut self, kind: &str, script: impl FnMut(&Seen) -> Option<Vec<Sip>> + 'static) {
        self.carrier.scripts.push((kind.to_owned(), Box::new(script)));
    }

    /// The next `count` requests of this method get this response.
    pub fn refuse_next(
        &mut self,
        mut count: usize,
        method: &str,
        status: u16,
        headers: &'static [(&str, &str)],
    ) {
        self.script(method, move |seen| {
            count = count.checked_sub(1)?;
            Some(vec![
                headers.iter().fold(seen.response(status, "server"), |response, (name, value)| {
                    response.with(name, value)
                }),
            ])
        });
    }
}
