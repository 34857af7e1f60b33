//! Who hears whom: moves each frame between the lines and the legs.

use arrayvec::ArrayVec;
use tipring_hal::{Drive, LoopCurrent, SampleRate};

use super::events::Keying;
use super::pipeline::Pipeline;
use super::{Frame, Leg, LineCommand, LineEvent, LineSettings, MediaSocket, Music, silence};
use crate::base::{CallId, Key, LineId, Moment, Stream};
use crate::dsp::limiter::Limiter;

/// The far parties of a three-party conference.
const MAX_PARTIES: usize = 2;

/// What a far party hears. Whoever is not on a line or a bridge is heard by nobody.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Route {
    #[default]
    Silence,
    Music,
    /// The telephone, and the line's other far party if there is one.
    Line(LineId),
    /// Another far party, provided that its route leads back here.
    Bridge(CallId),
}

#[derive(Debug, Clone)]
#[expect(clippy::large_enum_variant, reason = "a box would have to be freed in the audio loop")]
pub enum Command {
    Line(LineId, LineCommand),
    /// The line's rate must stay as it is.
    Configure(LineId, Box<LineSettings>),
    SetMusic(Music),
    Connect(CallId, Option<Stream>),
    /// Sounds a key that the far party has sent by signalling.
    PlayKey(CallId, Key),
    Route(CallId, Route),
    Close(CallId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Line(LineId, LineEvent),
    /// The user's key, for a far party that takes keys by signalling.
    Key(CallId, Key),
    /// The call has turned out to be a fax or a modem.
    Data(CallId),
}

/// What a command has put out of use, to be freed on another thread.
#[derive(Debug)]
pub enum Spent<S> {
    Leg(Box<Leg<S>>),
    Settings(Box<LineSettings>),
    Music(Music),
}

#[derive(Debug)]
struct Slot<S> {
    leg: Box<Leg<S>>,
    route: Route,
    music_position: usize,
    limiter: Limiter,
}

#[derive(Debug)]
struct Port {
    pipeline: Pipeline,
    parties: ArrayVec<CallId, MAX_PARTIES>,
    limiter: Limiter,
}

/// Legs come and go in boxes, so that the caller can allocate and free them on another thread.
#[derive(Debug)]
pub struct Engine<S> {
    lines: Vec<Port>,
    /// Sorted by call, and never grown beyond its first capacity.
    slots: Vec<Slot<S>>,
    music: Music,
}

impl<S: MediaSocket> Engine<S> {
    pub fn new(lines: Vec<LineSettings>, music: Music, max_calls: usize) -> Self {
        let port = |settings| Port {
            pipeline: Pipeline::new(settings),
            parties: ArrayVec::new(),
            limiter: Limiter::default(),
        };
        Self { lines: lines.into_iter().map(port).collect(), slots: Vec::with_capacity(max_calls), music }
    }

    /// Returns the leg if there is no room for it.
    #[must_use]
    pub fn adopt(&mut self, leg: Box<Leg<S>>) -> Option<Box<Leg<S>>> {
        match self.slots.binary_search_by_key(&leg.call(), |slot| slot.leg.call()) {
            Err(place) if self.slots.len() < self.slots.capacity() => {
                self.slots.insert(
                    place,
                    Slot { leg, route: Route::Silence, music_position: 0, limiter: Limiter::default() },
                );
                None
            }
            _ => Some(leg),
        }
    }

    #[must_use]
    pub fn apply(&mut self, now: Moment, command: Command) -> Option<Spent<S>> {
        match command {
            Command::Line(line, command) => self.lines.get_mut(line.0)?.pipeline.apply(command),
            Command::Connect(call, stream) => {
                let place = self.find(call)?;
                self.slots[place].leg.connect(stream);
            }
            Command::Configure(line, mut settings) => {
                if let Some(port) = self.lines.get_mut(line.0) {
                    port.pipeline.configure(&mut settings);
                }
                return Some(Spent::Settings(settings));
            }
            Command::SetMusic(music) => return Some(Spent::Music(std::mem::replace(&mut self.music, music))),
            Command::PlayKey(call, key) => {
                let place = self.find(call)?;
                self.slots[place].leg.play_key(key);
            }
            Command::Route(call, route) => self.reroute(self.find(call)?, route),
            Command::Close(call) => {
                let place = self.find(call)?;
                self.reroute(place, Route::Silence);
                let mut leg = self.slots.remove(place).leg;
                leg.say_goodbye(now);
                return Some(Spent::Leg(leg));
            }
        }
        None
    }

    fn find(&self, call: CallId) -> Option<usize> {
        self.slots.binary_search_by_key(&call, |slot| slot.leg.call()).ok()
    }

    fn reroute(&mut self, place: usize, route: Route) {
        let slot = &mut self.slots[place];
        let call = slot.leg.call();
        if let Route::Line(line) = slot.route {
            self.lines[line.0].parties.retain(|party| *party != call);
        }
        let admitted = match route {
            Route::Line(line) => {
                self.lines.get_mut(line.0).is_some_and(|port| port.parties.try_push(call).is_ok())
            }
            _ => true,
        };
        slot.route = if admitted { route } else { Route::Silence };
    }

    /// The telephone is gone, so the line is on hook.
    pub fn detach(&mut self, line: LineId) -> Option<Event> {
        self.lines.get_mut(line.0)?.pipeline.detach().map(|event| Event::Line(line, event))
    }

    /// Answers one frame from a line: `samples` holds the microphone before, and the earpiece after.
    pub fn process(
        &mut self,
        now: Moment,
        line: LineId,
        current: LoopCurrent,
        samples: &mut [i16],
        mut emit: impl FnMut(Event),
    ) -> Drive {
        let places: ArrayVec<usize, MAX_PARTIES> =
            self.lines[line.0].parties.iter().filter_map(|&call| self.find(call)).collect();
        let port = &mut self.lines[line.0];
        let mut voice: Frame = samples.iter().copied().collect();
        let keying = port
            .pipeline
            .listen(current, &mut voice, !places.is_empty(), |event| emit(Event::Line(line, event)));

        let mut far = [silence(port.pipeline.rate()), silence(port.pipeline.rate())];
        let mut arriving = false;
        for (&place, frame) in places.iter().zip(&mut far) {
            let leg = &mut self.slots[place].leg;
            if let Some(key) = leg.receive(now, frame) {
                port.pipeline.expect_echo(key);
            }
            arriving |= leg.is_audio_arriving(now);
            let voice_path = &mut port.pipeline.voice_path;
            if leg.peer_signals_data() {
                voice_path.carry_data();
            }
            if voice_path.carries_data() && leg.carry_data() {
                emit(Event::Data(leg.call()));
            }
            if let Some(meter) = leg.meter_if_due(now) {
                meter.set_echo_loss(voice_path.canceller.echo_loss_db());
            }
        }
        for (&place, other) in places.iter().zip(far.iter().rev()) {
            let slot = &mut self.slots[place];
            slot.limiter.mix(&voice, other, samples);
            if let Some(key) = slot.leg.send(now, samples, keying) {
                emit(Event::Key(slot.leg.call(), key));
            }
        }
        port.limiter.mix(&far[0], &far[1], samples);
        port.pipeline.speak(samples, !places.is_empty(), arriving)
    }

    /// Whether some leg has no line to clock it, so that [`tick`](Self::tick) is due every 10 ms.
    pub fn needs_ticks(&self) -> bool {
        self.slots.iter().any(Slot::is_self_clocked)
    }

    /// Moves one frame for each leg that is not on a line.
    pub fn tick(&mut self, now: Moment, mut emit: impl FnMut(Event)) {
        for place in 0..self.slots.len() {
            match self.bridge_partner(place) {
                Some(partner) => self.carry(now, partner, place).into_iter().for_each(&mut emit),
                None if self.slots[place].is_self_clocked() => self.slots[place].entertain(now, &self.music),
                None => {}
            }
        }
    }

    fn bridge_partner(&self, place: usize) -> Option<usize> {
        let Route::Bridge(call) = self.slots[place].route else { return None };
        self.find(call)
            .filter(|&partner| self.slots[partner].route == Route::Bridge(self.slots[place].leg.call()))
    }

    fn carry(&mut self, now: Moment, from: usize, to: usize) -> Option<Event> {
        let mut frame = silence(self.slots[to].leg.rate());
        let key = self.slots[from].leg.receive(now, &mut frame);
        let leg = &mut self.slots[to].leg;
        leg.send(now, &frame, key.map_or(Keying::None, Keying::Down)).map(|key| Event::Key(leg.call(), key))
    }
}

impl<S: MediaSocket> Slot<S> {
    fn is_self_clocked(&self) -> bool {
        self.leg.is_connected() && !matches!(self.route, Route::Line(_))
    }

    fn entertain(&mut self, now: Moment, music: &Music) {
        let mut frame = silence(SampleRate::Narrow);
        self.leg.receive(now, &mut frame);
        frame.fill(0);
        if self.route == Route::Music && !music.0.is_empty() {
            frame.fill_with(|| {
                self.music_position = (self.music_position + 1) % music.0.len();
                music.0[self.music_position]
            });
        }
        self.leg.send(now, &frame, Keying::None);
    }
}
