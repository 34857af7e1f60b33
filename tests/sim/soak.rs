//! Users, far parties and a network that all act at random.
//!
//! `SOAK_CALLS` sets how many calls are made, and `SOAK_SEED` the first seed. Each seed is a gateway
//! of its own, so a failure replays from the seed that it prints.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tipring::base::Tone;
use tipring::features::Activity;

use crate::dialogs::{progresses, reliably};
use crate::procedures::notify_refer;
use crate::registration::{A, B, with_two_servers};
use crate::support::signal::level_at;
use crate::support::telephone::VOICE_DBM0;
use crate::world::{Site, Stage, Weather, Who, World};

const CARRIERS: [&str; 4] = ["generic", "netcologne", "ims", "centrex"];
const NUMBERS: [&str; 2] = ["+492214710001", "+492214710002"];
const STEPS_PER_ROUND: usize = 120;
const CALLS_PER_SEED: usize = 500;
/// Of two lines, each with a number of one key, so that time goes into calls and not into dialling.
const PLAN: &str = "extends = \"codes-local\"\n[[rule]]\nmatch = \"[5-7]\"\nsend = \"03020$0\"\n[[rule]]\nmatch = \"8\"\nsend = \"02214710001\"\n\
    [[rule]]\nmatch = \"9\"\nsend = \"02214710002\"\n[[rule]]\nmatch = \"0x{5,}\"";

struct Run {
    world: World,
    dice: StdRng,
    site: Site,
    calls: usize,
    /// Of lines and of calls, to show that the run gets everywhere.
    states_seen: BTreeSet<String>,
}

/// Prints the seed if the run fails.
struct Replay {
    seed: u64,
    calls: usize,
}

impl Drop for Replay {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!(
                "Replay it with SOAK_SEED={} SOAK_CALLS=1 SOAK_CALLS_PER_SEED={}",
                self.seed, self.calls
            );
        }
    }
}

fn live_parties(world: &World) -> Vec<Who> {
    let live = world.carrier.parties.values().filter(|party| party.stage != Stage::Over);
    live.map(|party| Who::Far(party.place)).collect()
}

impl Run {
    fn new(seed: u64) -> Self {
        let site = Site::on(CARRIERS[seed as usize % CARRIERS.len()])
            .account("proxy")
            .another_line(&format!("number = \"{}\"", NUMBERS[1]))
            .plan(PLAN);
        let mut world = with_two_servers(site.clone());
        world.carrier.rng = StdRng::seed_from_u64(seed);
        world.skip(1.0);
        Self { world, dice: StdRng::seed_from_u64(!seed), site, calls: 0, states_seen: BTreeSet::new() }
    }

    fn user_acts(&mut self) {
        let world = self.world.at(self.dice.random_range(0..2));
        let keys: &[&str] = match (world.state(), self.dice.random_range(0..20)) {
            (Activity::Idle | Activity::Ringing, _) => return world.lift(),
            (_, 0..=2) | (Activity::OffHook, 3..=13) => return world.hang_up(),
            (_, 3) => &["R", "1", "#", "RR"],
            (Activity::Dialling, 4) => {
                &["112", "*21*5#", "#21#", "#21#", "*67*6#", "*61*7**2#", "#61#", "*66#", "*69#"]
            }
            (Activity::Dialling, _) => &["5", "6", "7", "7", "8", "9"],
            _ => &["R5", "R6", "R9", "R0", "R1", "R2", "R2", "R3", "R3", "R4", "R4"],
        };
        world.dial(keys.choose(&mut self.dice).unwrap());
    }

    fn far_party_acts(&mut self) {
        let world = &mut self.world;
        let live = live_parties(world);
        let Some(&who) = live.choose(&mut self.dice).filter(|_| self.dice.random_bool(0.8)) else {
            let reliable = if self.dice.random() { "100rel" } else { "timer" };
            world.called_at(NUMBERS.choose(&mut self.dice).unwrap(), "040300", |invite| {
                invite.with("Supported", reliable)
            });
            return;
        };
        let party = world.party(who);
        match (party.stage, party.is_caller, party.is_inviting, self.dice.random_range(0..16)) {
            (.., 0) => (party.stage, party.talks) = (Stage::Over, false),
            (Stage::Early, true, _, 1..=4) | (Stage::Up, _, _, 1..=4) => world.hangs_up(who),
            (Stage::Early, false, _, 1..=2) => {
                world.refuses(who, *[486, 404, 503, 487, 408].choose(&mut self.dice).unwrap())
            }
            (Stage::Early, false, _, 3) => {
                world.says(who, |party| party.response(302).set("Contact", "<sip:030900@ngn.example>"))
            }
            (Stage::Early, false, _, 4) => {
                let fork = world.fork_of(who);
                progresses(world, fork, |progress| reliably(progress, 1));
            }
            (Stage::Early, false, _, 5..=6) => world.rings(who),
            (Stage::Early, false, ..) => {
                world.answers_with(who, |ok| ok.with("Session-Expires", "90;refresher=uac"))
            }
            (Stage::Up, _, false, 5..=9) => world.holds(who, self.dice.random()),
            (Stage::Up, _, _, 10..=11) => crate::centrex::refers(world, who, "sip:030400@ngn.example"),
            (Stage::Up, _, _, 12..) => {
                notify_refer(world, who, ["200 OK", "486 Busy"].choose(&mut self.dice).unwrap())
            }
            _ => {}
        }
    }

    fn world_acts(&mut self) {
        let carrier = &mut self.world.carrier;
        match self.dice.random_range(0..12) {
            0..=2 => carrier.weather = Weather::default(),
            3 => carrier.weather = Weather { loss: 0.2, duplicates: 0.2, max_delay_seconds: 0.7 },
            4 => carrier.dead = vec![[A, B].choose(&mut self.dice).unwrap().parse().unwrap()],
            5..=7 => carrier.dead.clear(),
            8 => carrier.dns_is_down = self.dice.random_bool(0.3),
            9 => self.world.reload(
                self.site.clone().account(&format!("password = \"{}\"", self.dice.random_range(0..2))),
            ),
            _ => self.world.skip(self.dice.random_range(0.0..70.0)),
        }
    }

    /// A party hears a user only if the status says that they are talking. This goes by the SIP that
    /// the party has seen too: one that was put on hold, or never answered, must hear nobody.
    fn check_privacy(&mut self) {
        let status = self.world.status();
        for line in &status.lines {
            self.states_seen.insert(format!("{:?}", line.state));
            self.states_seen.extend(line.calls.iter().map(|call| call.state.clone()));
        }
        let is_excluded = |world: &mut World, who| {
            let party = world.party(who);
            let is_held = party
                .theirs
                .as_ref()
                .is_some_and(|sdp| sdp.status().is_none() && sdp.direction() == "sendonly");
            (party.stage == Stage::Early && party.is_caller) || (party.stage == Stage::Up && is_held)
        };
        let places: Vec<_> = self.world.carrier.parties.keys().copied().map(Who::Far).collect();
        let excluded: Vec<_> = places.into_iter().filter(|&who| is_excluded(&mut self.world, who)).collect();
        let held_lines: Vec<_> = (0..2)
            .filter(|&line| {
                status.lines[line].calls.iter().any(|call| call.state == "held" || call.state == "ringing")
            })
            .collect();
        if excluded.is_empty() || held_lines.is_empty() {
            return;
        }
        self.world.wait(0.03);
        excluded.iter().for_each(|&who| self.world.party(who).heard.clear());
        self.world.wait(0.06);
        let status = self.world.status();
        for who in excluded {
            let party = self.world.party(who);
            let (heard, port) = (party.heard.clone(), party.packets.last().map(|packet| packet.from.port()));
            let state = port.and_then(|port| self.world.state_of_call_at(port, &status));
            if state.is_none_or(|state| state == "held" || state == "ringing") {
                let loudest = [0, 1]
                    .map(|line| level_at(&heard, Who::User(line).hz(), 8000))
                    .into_iter()
                    .fold(f64::MIN, f64::max);
                assert!(
                    loudest < VOICE_DBM0 - 15.0,
                    "{who:?} is held or waiting, and hears a user at {loudest:.0} dBm0"
                );
            }
        }
    }

    /// Everybody hangs up, the weather clears, and the timers run.
    fn wind_down(&mut self) {
        let world = &mut self.world;
        (world.carrier.weather, world.carrier.dns_is_down) = (Weather::default(), false);
        world.carrier.dead.clear();
        (0..2).for_each(|line| world.at(line).hang_up());
        for _ in 0..3 {
            for who in live_parties(world) {
                match (world.party(who).stage, world.party(who).is_caller) {
                    (Stage::Early, false) => world.refuses(who, 480),
                    (Stage::Over, _) => {}
                    _ => world.hangs_up(who),
                }
            }
            world.skip(150.0);
        }
        // A refresh of the registration may be lingering.
        let is_quiet = |world: &mut World| world.status().transactions == 0;
        assert!((0..20).any(|_| is_quiet(world) || (world.skip(3.0), false).1), "transactions are left");
        let status = world.status();
        assert_eq!((status.dialogs, world.open_ports()), (0, 0), "dialogs or ports are left: {status:#?}");
        assert!(
            status.accounts[0].registered
                && status.lines.iter().all(|line| line.state == Activity::Idle && line.calls.is_empty()),
            "{status:#?}"
        );
        world.at(self.dice.random_range(0..2)).lift();
        world.wait(0.1);
        assert!(level_at(world.phone().heard_lately(80), 425.0, 8000) > -19.0, "lifting gives no dial tone");
        world.hang_up();
        self.calls += world.log.drain(..).count();
        world.carrier.forget_the_past();
    }

    fn round(&mut self) {
        for _ in 0..STEPS_PER_ROUND {
            match self.dice.random_range(0..20) {
                0..=7 => self.user_acts(),
                8..=18 => self.far_party_acts(),
                _ => self.world_acts(),
            }
            self.check_privacy();
        }
        self.wind_down();
    }
}

fn resident_kib() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok())
        .unwrap()
}

#[test]
fn whatever_everybody_does_nothing_leaks_and_the_dial_tone_returns() {
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (wanted, first_seed) = (setting("SOAK_CALLS", 4000), setting("SOAK_SEED", 0));
    let per_seed = setting("SOAK_CALLS_PER_SEED", CALLS_PER_SEED);
    let (mut calls, mut hours, mut states) = (0, 0.0, BTreeSet::new());
    for seed in (first_seed as u64..).take(wanted.div_ceil(per_seed)) {
        let (_replay, mut run) = (Replay { seed, calls: per_seed }, Run::new(seed));
        let mut settled_kib = None;
        while run.calls < per_seed {
            run.round();
            settled_kib = settled_kib.or((run.calls > 5000).then(resident_kib));
        }
        run.world.lift();
        assert!(matches!(run.world.tone(), Some(Tone::Dial | Tone::SpecialDial)));
        (calls, hours) = (calls + run.calls, hours + run.world.elapsed() / 3600.0);
        states.append(&mut run.states_seen);
        if let Some(settled) = settled_kib {
            println!(
                "{calls} calls in {hours:.0} h; resident memory went from {settled} to {} KiB",
                resident_kib()
            );
            assert!(resident_kib() < settled + 4096, "memory grows");
        }
    }
    let is_replay = wanted <= per_seed;
    for state in ["Conference", "Transferring", "Ringing", "held", "bridged"] {
        assert!(is_replay || states.contains(state), "the run never got to {state}");
    }
}
