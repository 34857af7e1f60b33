//! The whole process: at rest, in a call beside baresip, its delays, and under load.

#![allow(clippy::unwrap_used, reason = "a benchmark may panic")]

#[path = "../tests/live/lab/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
mod lab;
#[path = "../tests/support/mod.rs"]
mod support;

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use lab::sipp::{AUDIO, Scenario};
use lab::{Lab, Phone, Process, eventually, sleep};
use support::message::Sip;
use support::speech::{ENGLISH, SPANISH, clips};

const OFFLINE: &str = "register = false\nsubscribe_messages = false\nkeep_alive_seconds = 0";
const SECONDS: f64 = 30.0;

/// Milliseconds on a processor, and turns on one.
fn thread_usage(folder: &Path) -> [f64; 2] {
    let text = std::fs::read_to_string(folder.join("schedstat")).unwrap();
    let fields: Vec<f64> = text.split_whitespace().map(|field| field.parse().unwrap()).collect();
    [fields[0] / 1e6, fields[2]]
}

fn usage(process: &Process) -> [f64; 2] {
    let threads = std::fs::read_dir(format!("/proc/{}/task", process.child.id())).unwrap();
    threads
        .map(|thread| thread_usage(&thread.unwrap().path()))
        .fold([0.0; 2], |sum, more| [sum[0] + more[0], sum[1] + more[1]])
}

/// The same for each second, of processes that run side by side.
fn rates<const N: usize>(processes: [&Process; N]) -> [[f64; 2]; N] {
    let before = processes.map(usage);
    sleep(SECONDS);
    std::array::from_fn(|place| {
        [0, 1].map(|field| (usage(processes[place])[field] - before[place][field]) / SECONDS)
    })
}

/// Milliseconds for which the host of a virtual machine has kept its processors waiting.
fn stolen_ms() -> u64 {
    let totals = std::fs::read_to_string("/proc/stat").unwrap();
    10 * totals.split_whitespace().nth(8).unwrap().parse::<u64>().unwrap()
}

/// One of two who take turns of four seconds.
fn turns(folder: &str, first: bool) -> Vec<i16> {
    let turn = |clip: Vec<i16>| if first { [clip, vec![0; 32_000]] } else { [vec![0; 32_000], clip] };
    clips(folder, 4).take(5).flat_map(turn).flatten().collect()
}

/// On a line with an echo.
fn talk(phone: &Phone, speech: &[i16]) {
    let mut set = phone.set();
    set.echo_path = vec![0.0, 0.2, 0.1, -0.05];
    set.speech.extend(speech);
}

fn beside_baresip(lab: &Lab, speech: &[i16]) {
    let (_kamailio, card) = (lab.kamailio(5060, None), lab.sound_card(8000, 1));
    lab.write("card", turns(SPANISH, true).into_iter().flat_map(i16::to_le_bytes).collect::<Vec<_>>());
    let (bob, gateway) = (lab.baresip(200, 0.0, "PCMA", ""), lab.gateway("codecs = [\"pcma\"]", "").ready());
    sleep(6.0);
    println!("Registered, with no telephone: {:.2} wake-ups a second", rates([&gateway.process])[0][1]);
    let phone = gateway.phone();
    phone.call("200#");
    gateway.await_state("talking");
    talk(&phone, speech);
    sleep(2.0);
    let [[ours, _], [theirs, _]] = rates([&gateway.process, &bob.process]);
    let quality = gateway.status()["lines"][0]["calls"][0]["quality"].take();
    assert!(quality["echo_loss_db"].is_number(), "the canceller had nothing to do: {quality}");
    println!(
        "One call: {ours:.1} ms of CPU a second, and baresip {theirs:.1}, so {:.2} of it",
        ours / theirs
    );
    println!("Resident in that call: {:.1} MiB", gateway.measure("VmRSS") as f64 / 1024.0);
    std::fs::remove_file(card).unwrap();
}

/// What the kernel alone takes: a thread that answers a telephone's frames, and sends and receives
/// a packet for every two of them, but looks at nothing.
fn bare_loop(lab: &Lab) {
    let (listener, peer) =
        (UnixListener::bind(lab.path("bare")).unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (_phone, rtp) = (Phone::plug_in(&lab.path("bare")), UdpSocket::bind("127.0.0.1:0").unwrap());
    rtp.connect(peer.local_addr().unwrap()).and(rtp.set_nonblocking(true)).unwrap();
    std::thread::spawn(move || {
        while peer.recv_from(&mut [0; 200]).and_then(|(_, from)| peer.send_to(&[0; 172], from)).is_ok() {}
    });
    let (mut line, mut frame, own) = (listener.accept().unwrap().0, [0; 162], Path::new("/proc/thread-self"));
    let before = thread_usage(own)[0];
    for count in 0..100 * SECONDS as usize {
        tipring_hal::realtime::await_readable(line.as_fd(), Duration::from_secs(1));
        line.read_exact(&mut frame).unwrap();
        while rtp.recv(&mut [0; 200]).is_ok() {}
        if count % 2 == 0 {
            rtp.send(&[0; 172]).unwrap();
        }
        line.write_all(&[0; 162]).unwrap();
    }
    println!(
        "A loop with the same system calls and no work: {:.1} ms of CPU a second",
        (thread_usage(own)[0] - before) / SECONDS
    );
}

fn delays(lab: &Lab) {
    let (server, gateway) = (UdpSocket::bind("127.0.0.1:5060").unwrap(), lab.gateway(OFFLINE, "").ready());
    let (phone, mut buffer, mut delays) = (gateway.phone(), [0; 2000], [Vec::new(), Vec::new()]);
    phone.set().voice = None;
    let await_phone = |holds: &dyn Fn(&support::telephone::Telephone) -> bool| {
        while !holds(&phone.set()) {
            std::thread::sleep(Duration::from_micros(200));
        }
        Instant::now()
    };
    for _ in 0..15 {
        let lifted = Instant::now();
        phone.set().off_hook = true;
        let heard = await_phone(&|set| set.heard_lately(10).iter().any(|&sample| sample > 1000));
        phone.set().press("116117");
        let (invite, arrived, released) = std::thread::scope(|scope| {
            let release = scope.spawn(|| await_phone(&|set| !set.is_busy()));
            let length = server.recv(&mut buffer).unwrap();
            (Sip::parse(&buffer[..length]), Instant::now(), release.join().unwrap())
        });
        delays[0].push((heard - lifted).as_secs_f64());
        delays[1].push((arrived - lifted).as_secs_f64() - (released - lifted).as_secs_f64());
        server.send_to(invite.response(486, "1").to_string().as_bytes(), "127.0.0.1:5062").unwrap();
        server.recv(&mut buffer).unwrap();
        phone.hang_up();
    }
    for (what, mut seconds) in
        ["From lifting to dial tone", "From the end of the last key to the INVITE"].into_iter().zip(delays)
    {
        seconds.sort_by(f64::total_cmp);
        println!("{what}: median {:.0} ms, at most {:.0} ms", 1e3 * seconds[7], 1e3 * seconds[14]);
    }
}

/// SIPp answers, and sends each call's audio back.
fn under_load(lab: &Lab, calls: usize, speech: &[i16]) {
    let scenario = Scenario::callee(&[]).answer(200, "net", "", AUDIO).expect("ACK", &[]).expect("BYE", &[]);
    let line = |number| {
        format!(
            "[[line]]\nname = \"{number}\"\naccount = \"home\"\ndriver = \"virtual\"\nsocket = \"{number}\"\n"
        )
    };
    let (_network, gateway) = (
        lab.sipp(&scenario, calls, &[]),
        lab.gateway(OFFLINE, &(1..calls).map(line).collect::<String>()).ready(),
    );
    let phones: Vec<_> = (1..calls)
        .map(|number| Phone::plug_in(&lab.path(&number.to_string())))
        .chain([gateway.phone()])
        .collect();
    for phone in &phones {
        phone.lift();
        phone.set().press("200#");
    }
    let is_talking = |line: &serde_json::Value| line["state"] == "talking";
    eventually("all talk", || gateway.status()["lines"].as_array().unwrap().iter().all(is_talking));
    phones.iter().for_each(|phone| talk(phone, speech));
    sleep(2.0);
    let hitches = || [gateway.status()["late_frames"].as_u64().unwrap(), stolen_ms()];
    let (before, [[time, _]], after) = (hitches(), rates([&gateway.process]), hitches());
    let [late, stolen] = [0, 1].map(|kind| after[kind] - before[kind]);
    let resident = gateway.measure("VmRSS") as f64 / 1024.0;
    println!(
        "{calls:2} at once: {:.1} ms of CPU a second for each, {resident:.1} MiB; {late} late frames, while the host stole {stolen} ms",
        time / calls as f64
    );
}

fn main() -> ExitCode {
    let lab = match lab::enter() {
        Ok(lab) => lab,
        Err(mut again) => return ExitCode::from(u8::from(!again.status().unwrap().success())),
    };
    let speech = turns(ENGLISH, false);
    beside_baresip(&lab, &speech);
    bare_loop(&lab);
    eventually("Kamailio has gone", || UdpSocket::bind("127.0.0.1:5060").is_ok());
    delays(&lab);
    [1, 6, 64].into_iter().for_each(|calls| under_load(&lab, calls, &speech));
    ExitCode::SUCCESS
}
