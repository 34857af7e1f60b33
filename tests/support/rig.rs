//! The media engine alone: lines in calls, whose RTP comes straight back to them.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use arrayvec::ArrayVec;
use tipring::base::{CallId, Codec, Format, KeyTransport, LineId, MasterKey, SrtpKeys, SrtpSuite, Stream};
use tipring::config::{Config, Source};
use tipring::media::{Channel, Command, Engine, Leg, LegSettings, MediaSocket, Route};

/// It loses every twentieth packet.
#[derive(Debug)]
pub struct Mirror {
    queues: [VecDeque<(ArrayVec<u8, 600>, SocketAddr)>; 2],
    count: u32,
}

impl MediaSocket for Mirror {
    fn receive(&mut self, channel: Channel, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        let (packet, from) = self.queues[channel as usize].pop_front()?;
        buffer[..packet.len()].copy_from_slice(&packet);
        Some((packet.len(), from))
    }

    fn send(&mut self, channel: Channel, packet: &[u8], to: SocketAddr) {
        self.count += 1;
        if !self.count.is_multiple_of(20) {
            self.queues[channel as usize].push_back((packet.try_into().unwrap(), to));
        }
    }
}

pub fn stream(codec: Codec, encrypted: bool) -> Stream {
    let (peer, key) = ("192.0.2.1:4000".parse().unwrap(), MasterKey([7; 30]));
    Stream {
        rtp: peer,
        rtcp: peer,
        latch: false,
        codec,
        payload_type: 96,
        data_payload_type: None,
        keys: KeyTransport::Events { payload_type: 101 },
        formats: [(96, Format::Voice(codec)), (101, Format::Events { clock_hz: 8000 })].into_iter().collect(),
        packet_time: Duration::from_millis(20),
        send: true,
        srtp: encrypted.then_some(SrtpKeys { suite: SrtpSuite::LongTag, ours: key, theirs: key }),
    }
}

pub fn engine(lines: usize, rate: u32) -> Engine<Mirror> {
    let text = format!(
        "country = \"de\"\n[[account]]\nname = \"a\"\nnumber = \"1\"\ndomain = \"a\"\n\
         [[line]]\nname = \"a\"\naccount = \"a\"\ndriver = \"virtual\"\nsocket = \"a\"\nsample_rate = {rate}"
    );
    let settings = Config::of(&Source::new("rig", None, &text)).unwrap().gateway;
    Engine::new(vec![settings.lines[0].media.clone(); lines], settings.music, 4 * lines + 4)
}

/// The `number`th call of a line.
pub fn add_call(
    engine: &mut Engine<Mirror>,
    line: usize,
    number: usize,
    stream: Stream,
    route: Route,
) -> CallId {
    let mut series = CallId::first_of(LineId(line));
    let call = std::iter::repeat_with(|| series.advance()).nth(number).unwrap();
    let socket = Mirror { queues: [(); 2].map(|()| VecDeque::with_capacity(64)), count: 0 };
    let settings = LegSettings {
        call,
        random: [1, 2, 3, 4, 5],
        unix_time_at_start: Duration::ZERO,
        with_opus: true,
        meter: Default::default(),
    };
    assert!(engine.adopt(Box::new(Leg::new(socket, settings))).is_none());
    for command in [Command::Connect(call, Some(stream)), Command::Route(call, route)] {
        assert!(engine.apply(Default::default(), command).is_none());
    }
    call
}
