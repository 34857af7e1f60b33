//! The real sound path on a clocked card, hardware that is missing, and `selftest`.

use std::process::Command;
use std::time::Duration;

use tipring_hal::realtime::await_readable;
use tipring_hal::sound::{Audio, Side, SoundChannel, SoundSettings};
use tipring_hal::{LineError, SampleRate};

use crate::faults::OFFLINE;
use crate::lab::{Phone, TIPRING, eventually, isolated, run, sleep};
use crate::support::signal::{level_at, runs, sine};

/// In frames: a burst of tone, then silence.
const CYCLE: usize = 25;
const BURST: usize = 5;

fn open(side: Side, capture_gain_db: f32) -> Result<SoundChannel, LineError> {
    let settings =
        SoundSettings { card: "clocked".to_owned(), side, capture_gain_db, playback_gain_db: -3.0 };
    SoundChannel::open(&settings, SampleRate::Narrow)
}

/// Plays bursts at -10 dBm0, and returns each cycle as it was captured.
fn probe(channel: &mut SoundChannel, hz: f64, cycles: usize) -> Result<Vec<Vec<i16>>, LineError> {
    let mut heard = Vec::new();
    for frame in 0..cycles * CYCLE {
        let mut samples = [0; 80];
        while !channel.read(&mut samples)? {
            assert!(await_readable(channel.readiness(), Duration::from_secs(10)), "the card has stalled");
        }
        heard.extend(samples);
        let start = 80 * (frame % CYCLE);
        let sample = |index: usize| {
            if frame % CYCLE < BURST { sine(hz, -10.0, 8000, (start + index) as u64) as i16 } else { 0 }
        };
        channel.write(&std::array::from_fn::<_, 80, _>(sample));
    }
    Ok(heard.chunks(80 * CYCLE).skip(1).map(<[i16]>::to_vec).collect())
}

/// A busy machine makes the card overrun now and then, so the offset must hold only between those.
#[track_caller]
fn assert_steady_echo(channel: &mut SoundChannel, hz: f64, dbm0: f64) {
    eventually("four echoes in a row come whole, at one offset", || {
        let offset = |cycle: &Vec<i16>| {
            let start = cycle
                .iter()
                .position(|sample| sample.abs() > 300)
                .filter(|start| (80..960).contains(start))?;
            let is_whole = (level_at(&cycle[start + 40..][..320], hz, 8000) - dbm0).abs() < 0.5;
            (is_whole && cycle[1700..].iter().all(|sample| sample.abs() < 10)).then_some(start)
        };
        let offsets: Vec<_> = probe(channel, hz, 7).unwrap().iter().map(offset).collect();
        println!("{offsets:?}");
        runs(&offsets).iter().any(|&(offset, count)| offset.is_some() && count >= 4)
    });
}

fn assert_card_works(rate: u32, channels: u32) {
    isolated(|lab| {
        lab.sound_card(rate, channels);
        assert_steady_echo(&mut open(Side::Mono, 6.0).unwrap(), 1000.0, -10.0 - 3.0 - 12.0 + 6.0);
    });
}

#[test]
fn a_mono_card_at_8_khz_has_its_gains_no_dc_and_a_steady_offset() {
    assert_card_works(8000, 1);
}

#[test]
fn a_stereo_card_at_44_khz_has_them_too() {
    assert_card_works(44_100, 2);
}

#[test]
fn two_lines_share_a_stereo_card() {
    isolated(|lab| {
        lab.sound_card(48_000, 2);
        let [mut left, mut right] = [Side::Left, Side::Right].map(|side| open(side, 0.0).unwrap());
        assert!(open(Side::Left, 0.0).is_err_and(|error| error.to_string().contains("another line")));
        std::thread::scope(|scope| {
            scope.spawn(|| assert_steady_echo(&mut left, 600.0, -25.0));
            assert_steady_echo(&mut right, 1800.0, -25.0);
        });
    });
}

#[test]
fn an_overrun_a_stall_and_an_unplugged_card_are_recovered() {
    isolated(|lab| {
        let presence = lab.sound_card(48_000, 2);
        assert!(run(TIPRING, &["selftest", "--list"]).contains("clocked"));
        let mut channel = open(Side::Mono, 0.0).unwrap();
        let overrun = lab.write("card.overrun", "");
        assert_steady_echo(&mut channel, 1000.0, -25.0);
        assert!(!std::path::Path::new(&overrun).exists());
        sleep(0.7);
        assert_steady_echo(&mut channel, 1000.0, -25.0);

        std::fs::remove_file(&presence).unwrap();
        let complaint = probe(&mut channel, 1000.0, 40).unwrap_err().to_string();
        assert!(
            complaint.contains("sound card \"clocked\"") && complaint.contains("plugged in"),
            "{complaint}"
        );
        drop(channel);
        assert!(open(Side::Mono, 0.0).is_err());
        lab.write("card", "");
        assert_steady_echo(&mut open(Side::Mono, 0.0).unwrap(), 1000.0, -25.0);
    });
}

#[test]
fn lines_without_their_hardware_say_so_and_stop_no_other_and_a_late_one_joins() {
    isolated(|lab| {
        // The namespace hides whatever real hardware this machine has.
        run("mount", &["--bind", &lab.write("nothing", ""), "/proc/cpuinfo"]);
        for folder in
            ["/dev/dahdi", "/sys/firmware"].into_iter().filter(|path| std::path::Path::new(path).exists())
        {
            run("mount", &["-t", "tmpfs", "none", folder]);
        }
        let line =
            |name: &str, keys: &str| format!("[[line]]\nname = \"{name}\"\naccount = \"home\"\n{keys}\n");
        let obstacle = lab.write("late", "not a socket");
        let lines = [
            line("hat", "driver = \"gpio\"\nsound_card = \"clocked\""),
            line("card", "driver = \"dahdi\""),
            line("late", "driver = \"virtual\"\nsocket = \"late\""),
        ];
        let gateway = lab.gateway(OFFLINE, &lines.concat()).ready();
        let status = gateway.says(&["status"]);
        assert!(
            ["GPIO 5, 23 and 24", "Raspberry Pi", "/dev/dahdi/channel 1", "lsdahdi"]
                .iter()
                .all(|text| status.contains(text)),
            "{status}"
        );
        std::fs::remove_file(&obstacle).unwrap();
        eventually("the late line is in service", || gateway.status()["lines"][3]["error"].is_null());
        for phone in [gateway.phone(), Phone::plug_in(&obstacle)] {
            phone.lift();
            phone.await_tone(tipring::base::Tone::Dial);
        }
    });
}

#[test]
fn selftest_rings_measures_and_proposes() {
    isolated(|lab| {
        let config = lab.configure("", OFFLINE, "");
        let mut selftest =
            lab.spawn("selftest", Command::new(TIPRING).args(["selftest", "--config", &config]));
        eventually("it starts", || selftest.log().contains("Lift the handset"));
        let phone = Phone::plug_in(&lab.path("hall"));
        phone.set().voice = None;
        phone.set().echo_path = [vec![0.0; 320], vec![0.125]].concat();
        phone.await_ringing();
        phone.lift();
        eventually("it has measured", || selftest.log().contains("Now dial"));
        phone.dial("5");
        phone.set().pause(200);
        phone.set().pulse("3");
        phone.set().open_loop(600);
        phone.set().pause(300);
        phone.dial("");
        phone.hang_up();
        assert!(selftest.wait().success());
        let expected = [
            "echo loss 18 dB",
            "delay 40 ms",
            "key 5: ",
            "rotary digit 3: 62 ms open, 38 ms closed",
            "flash: 600 ms",
            "flash_max_ms = 700",
        ];
        assert!(expected.iter().all(|text| selftest.log().contains(text)));
    });
}
