//! The network: servers, DNS, and the far parties behind them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tipring::base::Moment;
use tipring::sip::{Flow, Input, Io, Question, Record, RecordKind, TlsPeer, Transport};

use super::party::{Party, Stage};
use super::{Datagram, OUR_IP, SERVER, seconds};
use crate::support::message::{Sip, param, uri_in};

/// What a script does with a request: None leaves it to the next script, or to good behaviour.
type Script = Box<dyn FnMut(&Seen) -> Option<Vec<Sip>>>;

/// A message from the gateway.
#[derive(Debug, Clone)]
pub struct Seen {
    pub at: f64,
    pub flow: Flow,
    pub size: usize,
    pub sip: Sip,
}

impl std::ops::Deref for Seen {
    type Target = Sip;

    fn deref(&self) -> &Sip {
        &self.sip
    }
}

/// What the way does to datagrams.
#[derive(Debug, Clone, Copy, Default)]
pub struct Weather {
    pub loss: f64,
    pub duplicates: f64,
    pub max_delay_seconds: f64,
}

/// A message of ours that is sent again until it is answered.
struct Repeat {
    flow: Flow,
    sip: Sip,
    next: Moment,
    until: Moment,
}

pub struct Carrier {
    pub parties: BTreeMap<usize, Party>,
    /// Repeats are in it too.
    pub seen: Vec<Seen>,
    pub keep_alives: Vec<(f64, Flow)>,
    pub questions: Vec<(f64, Question)>,
    pub connections: Vec<(Flow, Option<TlsPeer>)>,
    pub closed: Vec<Flow>,
    pub our_address: SocketAddr,
    /// Set if the gateway is behind a router.
    pub public_address: Option<SocketAddr>,
    /// They hear nothing, and say nothing.
    pub dead: Vec<SocketAddr>,
    pub takes_tcp: bool,
    /// While set, responses are not read, since they echo whatever garbage was sent.
    pub status_lines: Option<Vec<String>>,
    pub zone: Vec<(&'static str, Record)>,
    pub dns_is_down: bool,
    /// It notes our requests and acts on none, which leaves all answering to the test.
    pub is_deaf: bool,
    pub ttl: Duration,
    pub grants_seconds: Option<u32>,
    pub weather: Weather,
    pub media_weather: Weather,
    pub scripts: Vec<(String, Script)>,
    pub rng: StdRng,
    now: Moment,
    next_party: usize,
    last_flow: Flow,
    /// By when they arrive, and in which order.
    inputs: BTreeMap<(Moment, u64), Input>,
    outbound: BTreeMap<(Moment, u64), Seen>,
    media: BTreeMap<(Moment, u64), Datagram>,
    serial: u64,
    repeats: Vec<Repeat>,
    /// By branch and method: when the request first came, and what it was answered with.
    answered: BTreeMap<String, (Moment, Vec<Sip>)>,
    story: Vec<String>,
}

impl Carrier {
    pub fn new(seed: u64) -> Self {
        Self {
            parties: BTreeMap::new(),
            seen: Vec::new(),
            keep_alives: Vec::new(),
            questions: Vec::new(),
            connections: Vec::new(),
            closed: Vec::new(),
            our_address: SocketAddr::new(OUR_IP.parse().unwrap(), 5060),
            public_address: None,
            dead: Vec::new(),
            takes_tcp: false,
            status_lines: None,
            zone: Vec::new(),
            dns_is_down: false,
            is_deaf: false,
            ttl: seconds(60.0),
            grants_seconds: None,
            weather: Weather::default(),
            media_weather: Weather::default(),
            scripts: Vec::new(),
            rng: StdRng::seed_from_u64(seed),
            now: Moment::START,
            next_party: 0,
            last_flow: Flow::udp(SERVER.parse().unwrap()),
            inputs: BTreeMap::new(),
            outbound: BTreeMap::new(),
            media: BTreeMap::new(),
            serial: 0,
            repeats: Vec::new(),
            answered: BTreeMap::new(),
            story: Vec::new(),
        }
    }

    pub fn dice(&mut self) -> [u32; 5] {
        self.rng.random()
    }

    pub fn story(&self) -> String {
        self.story[self.story.len().saturating_sub(60)..].concat()
    }

    /// Drops what a long run no longer needs.
    pub fn forget_the_past(&mut self) {
        let now = self.now;
        (self.seen, self.keep_alives, self.questions, self.connections, self.closed) = Default::default();
        self.story.drain(..self.story.len().saturating_sub(60));
        self.answered.retain(|_, (at, _)| now - *at < seconds(40.0));
        self.parties.retain(|_, party| party.stage != Stage::Over);
        self.parties
            .values_mut()
            .for_each(|party| (party.heard, party.packets, party.reports) = Default::default());
    }

    /// The server that last accepted a registration.
    pub fn flow(&self) -> Flow {
        self.last_flow
    }

    pub fn next_place(&self) -> usize {
        self.next_party
    }

    pub fn add_party(&mut self, is_caller: bool, flow: Flow, invite: Sip) -> &mut Party {
        self.next_party += 1;
        self.parties.entry(self.next_party - 1).or_insert(Party::new(
            self.next_party - 1,
            is_caller,
            flow,
            invite,
        ))
    }

    /// When each copy of a datagram arrives.
    fn arrivals(&mut self, weather: Weather) -> Vec<(Moment, u64)> {
        let copies = if self.rng.random_bool(weather.loss) {
            0
        } else {
            1 + usize::from(self.rng.random_bool(weather.duplicates))
        };
        let mut arrival = || {
            self.serial += 1;
            (self.now + seconds(weather.max_delay_seconds * self.rng.random::<f64>()), self.serial)
        };
        (0..copies).map(|_| arrival()).collect()
    }

    fn weather_on(&self, flow: Flow) -> Weather {
        match flow.transport {
            _ if self.dead.contains(&flow.remote) => Weather { loss: 1.0, ..Weather::default() },
            Transport::Udp => self.weather,
            _ => Weather::default(),
        }
    }

    pub fn report(&mut self, input: Input) {
        self.serial += 1;
        self.inputs.insert((self.now, self.serial), input);
    }

    /// Once.
    pub fn transmit(&mut self, flow: Flow, sip: &Sip) {
        self.story.push(format!("\n--- {:.2} s, from {flow}{sip:?}", self.now.since_start().as_secs_f64()));
        for arrival in self.arrivals(self.weather_on(flow)) {
            self.inputs.insert(arrival, Input::Received { flow, bytes: sip.to_string().into() });
        }
    }

    /// Again and again, if it is a message that must be answered or acknowledged.
    pub fn send(&mut self, flow: Flow, sip: Sip) {
        self.transmit(flow, &sip);
        match sip.status() {
            Some(status) => {
                self.answered
                    .insert(format!("{} {}", sip.branch(), sip.method()), (self.now, vec![sip.clone()]));
                if status < 200 || sip.method() != "INVITE" {
                    return;
                }
            }
            None if sip.method() == "ACK" => return,
            None => {}
        }
        self.repeats.push(Repeat {
            flow,
            sip,
            next: self.now + seconds(1.0),
            until: self.now + seconds(31.0),
        });
    }

    pub fn take(&mut self, now: Moment, io: Io) {
        self.now = now;
        let at = now.since_start().as_secs_f64();
        match io {
            Io::Open { flow, .. } if flow.transport == Transport::Udp => {
                self.report(Input::Opened { flow, local: self.our_address })
            }
            Io::Open { flow, .. } if !self.takes_tcp || self.dead.contains(&flow.remote) => {
                self.report(Input::Failed { flow, cause: "refused".to_owned() })
            }
            Io::Open { flow, tls, .. } => {
                let count =
                    |flows: &mut dyn Iterator<Item = Flow>| flows.filter(|other| *other == flow).count();
                let closings = count(&mut self.closed.iter().copied());
                if count(&mut self.connections.iter().map(|(flow, _)| *flow)) <= closings {
                    self.connections.push((flow, tls));
                }
                self.report(Input::Opened {
                    flow,
                    local: SocketAddr::new(self.our_address.ip(), 50_000 + closings as u16),
                });
            }
            Io::Close(flow) => self.closed.push(flow),
            Io::Send { flow, .. } if flow.transport.is_stream() && !self.takes_tcp => {}
            Io::Send { flow, bytes } if bytes.trim_ascii().is_empty() => self.keep_alives.push((at, flow)),
            Io::Send { flow, bytes } if self.is_deaf => {
                let is_request = !bytes.starts_with(b"SIP/2.0");
                self.seen.extend(is_request.then(|| Seen {
                    at,
                    flow,
                    size: bytes.len(),
                    sip: Sip::parse(&bytes),
                }));
            }
            Io::Send { bytes, .. } if bytes.starts_with(b"SIP/2.0") && self.status_lines.is_some() => {
                self.status_lines
                    .iter_mut()
                    .for_each(|lines| lines.push(String::from_utf8_lossy(&bytes[..11]).into_owned()));
            }
            Io::Send { flow, bytes } => {
                let seen = Seen { at, flow, size: bytes.len(), sip: Sip::parse(&bytes) };
                self.story.push(format!("\n--- {at:.2} s, to {flow}{:?}", seen.sip));
                self.arrivals(self.weather_on(flow))
                    .into_iter()
                    .for_each(|arrival| drop(self.outbound.insert(arrival, seen.clone())));
                self.seen.push(seen);
            }
            Io::Resolve(question) => {
                self.questions.push((at, question.clone()));
                let answer = (!self.dns_is_down).then_some(&self.zone).map(|zone| {
                    let named = zone
                        .iter()
                        .filter(|(name, record)| *name == question.name && kind_of(record) == question.kind);
                    (named.map(|(_, record)| record.clone()).collect(), self.ttl)
                });
                self.report(Input::Resolved {
                    question,
                    answer: answer.ok_or_else(|| "no answer".to_owned()),
                });
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        let queued =
            [self.inputs.keys().next(), self.outbound.keys().next()].into_iter().flatten().map(|&(at, _)| at);
        queued.chain(self.repeats.iter().map(|repeat| repeat.next)).min()
    }

    pub fn poll_input(&mut self, now: Moment) -> Option<Input> {
        self.now = now;
        while let Some(entry) = self.outbound.first_entry().filter(|entry| entry.key().0 <= now) {
            let seen = entry.remove();
            if seen.status().is_some() { self.take_response(&seen) } else { self.take_request(&seen) }
        }
        while let Some(place) = self.repeats.iter().position(|repeat| repeat.next <= now) {
            let repeat = self.repeats.remove(place);
            if now < repeat.until {
                self.transmit(repeat.flow, &repeat.sip);
                self.repeats.push(Repeat { next: now + seconds(2.0), ..repeat });
            } else if let Some(party) =
                self.party_of(&repeat.sip, if repeat.sip.status().is_some() { "To" } else { "From" })
            {
                (party.stage, party.talks) = (Stage::Over, false);
            }
        }
        self.inputs.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
    }

    fn party_of(&mut self, sip: &Sip, tag_in: &str) -> Option<&mut Party> {
        let place = sip.tag(tag_in)?.strip_prefix("far")?.parse().ok()?;
        self.parties.get_mut(&place).filter(|party| party.call_id() == sip.header("Call-ID"))
    }

    fn take_request(&mut self, seen: &Seen) {
        if seen.method() == "ACK" {
            let is_acknowledged = |sip: &Sip| {
                sip.status().is_some()
                    && sip.sequence() == seen.sequence()
                    && sip.header("To") == seen.header("To")
            };
            self.repeats.retain(|repeat| {
                !(repeat.sip.header("Call-ID") == seen.header("Call-ID") && is_acknowledged(&repeat.sip))
            });
            return self
                .party_of(seen, "To")
                .into_iter()
                .filter(|_| !seen.body.is_empty())
                .for_each(|party| party.theirs = Some(seen.sip.clone()));
        }
        let key = format!("{} {}", seen.branch(), seen.method());
        if let Some((_, responses)) = self.answered.get(&key).cloned() {
            return responses.iter().for_each(|response| self.transmit(seen.flow, response));
        }
        self.answered.insert(key, (self.now, Vec::new()));
        let mut scripts = self.scripts.iter_mut().rev().filter(|(method, _)| method == seen.method());
        let responses = scripts.find_map(|(_, script)| script(seen)).unwrap_or_else(|| self.behave(seen));
        for mut response in responses {
            if let (Some(public), Some((_, via))) =
                (self.public_address, response.headers.iter_mut().find(|(name, _)| name == "Via"))
            {
                *via = via.replace(";rport", &format!(";rport={};received={}", public.port(), public.ip()));
            }
            if response.kind() == "200 REGISTER" {
                self.last_flow = seen.flow;
            }
            self.send(seen.flow, response);
        }
    }

    fn behave(&mut self, seen: &Seen) -> Vec<Sip> {
        let ok = seen.response(200, "server");
        match (seen.method(), seen.tag("To")) {
            ("REGISTER", _) => {
                let granted = self
                    .grants_seconds
                    .filter(|_| seen.header("Expires") != "0")
                    .map_or(seen.header("Expires").to_owned(), |seconds| seconds.to_string());
                vec![ok.with("Contact", format!("<{}>;expires={granted}", uri_in(seen.header("Contact"))))]
            }
            ("SUBSCRIBE", _) => vec![
                ok.with("Expires", seen.header("Expires"))
                    .with("Contact", format!("<sip:{}>", seen.flow.remote)),
            ],
            ("OPTIONS", None) => vec![ok],
            ("INVITE", None) => {
                self.add_party(false, seen.flow, seen.sip.clone());
                vec![seen.response(100, "")]
            }
            ("CANCEL", _) => {
                let mut cancelled = self
                    .parties
                    .values_mut()
                    .filter(|party| party.invite.branch() == seen.branch() && party.stage == Stage::Early);
                let terminated = cancelled.next().map(|party| {
                    (party.stage, party.talks) = (Stage::Over, false);
                    party.response(487)
                });
                [ok].into_iter().chain(terminated).collect()
            }
            _ => vec![
                self.party_of(seen, "To")
                    .filter(|party| party.stage != Stage::Over)
                    .map_or_else(|| seen.response(481, "server"), |party| within_dialog(party, seen)),
            ],
        }
    }

    fn take_response(&mut self, seen: &Seen) {
        let (status, is_invite) = (seen.status().unwrap(), seen.method() == "INVITE");
        let is_answered = |sip: &Sip| {
            sip.status().is_none() && sip.branch() == seen.branch() && sip.method() == seen.method()
        };
        self.repeats.retain(|repeat| !(is_answered(&repeat.sip) && (is_invite || status >= 200)));
        let scripted = self
            .scripts
            .iter_mut()
            .rev()
            .filter(|(kind, _)| *kind == seen.kind())
            .find_map(|(_, script)| script(seen));
        let Some(party) = self.party_of(seen, "From") else { return };
        let needs_answer = is_invite
            && !seen.body.is_empty()
            && party.is_caller
            && party.invite.body.is_empty()
            && party.theirs.is_none();
        if seen.sdp("m=").is_some() && party.stage != Stage::Over {
            party.theirs = Some(seen.sip.clone());
        }
        let is_first = is_invite && party.is_caller && seen.sequence() == 1;
        if let Some(contact) = seen.get("Contact").filter(|_| is_first && status < 300) {
            (party.remote, party.target) = (seen.header("To").to_owned(), uri_in(contact).to_owned());
        }
        let was_over = party.stage == Stage::Over;
        match status {
            200..300 if is_first && !was_over => (party.stage, party.talks) = (Stage::Up, true),
            300.. if is_first => party.stage = Stage::Over,
            481 if seen.method() != "CANCEL" && seen.method() != "PRACK" => {
                (party.stage, party.talks) = (Stage::Over, false)
            }
            _ => {}
        }
        party.is_inviting &= !(is_invite && status >= 200);
        let mut sequel = match (status, seen.get("RSeq")) {
            _ if !is_invite => Vec::new(),
            (..200, Some(number)) => {
                vec![party.request("PRACK").with("RAck", format!("{number} {} INVITE", seen.sequence()))]
            }
            (..200, None) => Vec::new(),
            (200..300, _) => vec![party.numbered_request("ACK", seen.sequence())],
            _ => vec![
                party
                    .numbered_request("ACK", seen.sequence())
                    .set("Via", seen.header("Via"))
                    .set("To", seen.header("To")),
            ],
        };
        if needs_answer {
            sequel = sequel.into_iter().map(|sip| sip.with_sdp(party.answer())).collect();
        }
        // It had given up, and its CANCEL came too late.
        sequel.extend((was_over && is_first && status == 200).then(|| party.request("BYE")));
        let flow = party.flow;
        scripted.unwrap_or(sequel).into_iter().for_each(|sip| self.send(flow, sip));
    }

    /// The RTP that reaches the gateway in this frame.
    pub fn speak(&mut self, now: Moment) -> Vec<Datagram> {
        self.now = now;
        if (now.since_start().as_millis() / 10).is_multiple_of(2) {
            let spoken: Vec<_> = self.parties.values_mut().filter_map(Party::speak).collect();
            for datagram in spoken {
                self.arrivals(self.media_weather)
                    .into_iter()
                    .for_each(|arrival| drop(self.media.insert(arrival, datagram.clone())));
            }
        }
        std::iter::from_fn(|| {
            self.media.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
        })
        .collect()
    }

    pub fn hear(&mut self, now: Moment, datagram: Datagram) {
        let is_for = |party: &&mut Party| {
            party.address().ip() == datagram.to.ip() && party.address().port() / 2 == datagram.to.port() / 2
        };
        if let Some(party) = self.parties.values_mut().rfind(is_for) {
            party.hear(now, datagram);
        }
    }
}

fn within_dialog(party: &mut Party, seen: &Seen) -> Sip {
    let mut response = seen.response(if seen.method() == "REFER" { 202 } else { 200 }, "");
    match seen.method() {
        "BYE" => (party.stage, party.talks) = (Stage::Over, false),
        "INVITE" if party.is_inviting => return seen.response(491, ""),
        "INVITE" | "UPDATE" => {
            party.target = uri_in(seen.header("Contact")).to_owned();
            response = response.with("Contact", party.contact());
            if let Some(expires) =
                seen.get("Session-Expires").filter(|expires| param(expires, "refresher").is_some())
            {
                response = response.with("Session-Expires", expires);
            }
            if !seen.body.is_empty() {
                party.theirs = Some(seen.sip.clone());
                response = response.with_sdp(party.answer());
            }
        }
        _ => {}
    }
    response
}

fn kind_of(record: &Record) -> RecordKind {
    match record {
        Record::Naptr { .. } => RecordKind::Naptr,
        Record::Srv { .. } => RecordKind::Srv,
        Record::Address(address) if address.is_ipv4() => RecordKind::A,
        Record::Address(_) => RecordKind::Aaaa,
    }
}
