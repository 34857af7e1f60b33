//! Kamailio, baresip, dnsmasq and tshark.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use tipring::dsp::g711::Law;

use super::{Lab, Process, await_udp_port, eventually, run, sleep};
use crate::support::files_in;
use crate::support::signal::{level_at, sine};
use crate::support::telephone::VOICE_DBM0;

impl Lab {
    /// A registrar and proxy that takes any user with the password `secret`. With a certificate, it
    /// speaks TLS on the next port.
    pub fn kamailio(&self, port: u16, certificate: Option<&str>) -> Process {
        let mut command = Command::new("kamailio");
        command.args([
            "-DD",
            "-E",
            "-Y",
            &self.path(""),
            "-f",
            &self.write("kamailio.cfg", include_str!("kamailio.cfg")),
        ]);
        command.args([
            "-l",
            &format!("udp:127.0.0.1:{port}"),
            "-l",
            &format!("tcp:127.0.0.1:{port}"),
            "-l",
            &format!("udp:[::1]:{port}"),
        ]);
        if let Some(name) = certificate {
            let define =
                |what, extension| format!("{what}=\"{}\"", self.path(&format!("{name}.{extension}")));
            command.args([
                "-l",
                &format!("tls:127.0.0.1:{}", port + 1),
                "-A",
                &define("CERTIFICATE", "crt"),
                "-A",
                &define("KEY", "key"),
            ]);
        }
        let process = self.spawn(&format!("kamailio-{port}"), &mut command);
        await_udp_port(port);
        process
    }

    /// `NAME.crt` and `NAME.key`: an authority, or else a certificate for a host from one.
    pub fn certificate(&self, name: &str, issued: Option<(&str, &str)>) -> String {
        let [certificate, key] = ["crt", "key"].map(|extension| self.path(&format!("{name}.{extension}")));
        let mut words = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -out {certificate} -keyout {key}"
        );
        if let Some((host, authority)) = issued {
            let authority = self.path(authority);
            words += &format!(
                " -CA {authority}.crt -CAkey {authority}.key -addext subjectAltName=DNS:{host} -addext basicConstraints=CA:FALSE"
            );
        }
        run("openssl", &words.split(' ').collect::<Vec<_>>());
        certificate
    }

    /// On port 5353.
    pub fn dnsmasq(&self, records: &[&str]) -> Process {
        let mut command = Command::new("dnsmasq");
        command.args([
            "-d",
            "-q",
            "-C",
            "/dev/null",
            "--no-resolv",
            "--no-hosts",
            "--local=/#/",
            "-p",
            "5353",
            "-a",
            "127.0.0.1",
            "-z",
        ]);
        let process = self.spawn("dnsmasq", command.args(records));
        await_udp_port(5353);
        process
    }

    /// It registers at port 5060, answers by itself, and hums, unless the lab has a sound card for it.
    /// `codec` is in its own notation.
    pub fn baresip(&self, user: u16, hz: f64, codec: &str, options: &str) -> Baresip {
        let rate = codec.split('/').nth(1).map_or(8000, |rate| rate.parse().unwrap());
        let folder = self.path(&user.to_string());
        let (port, control) = (6000 + 2 * user, 7000 + user);
        let (devices, audio) = match Path::new(&self.path("card")).exists() {
            true => ("alsa", "audio_source alsa,clocked\naudio_player alsa,clocked".to_owned()),
            false => {
                ("aufile sndfile", format!("audio_source aufile,{folder}/hum.wav\naudio_player aubridge,out"))
            }
        };
        let modules: String = format!("g711 g722 opus srtp aubridge {devices}")
            .split(' ')
            .map(|name| format!("module {name}.so\n"))
            .collect();
        let config = format!(
            "sip_listen 127.0.0.1:{port}\nnet_interface 127.0.0.1\ndns_server 127.0.0.1:5353\nrtp_ports {0}-{1}\nmodule_path /usr/lib/baresip/modules\n\
             {modules}module_tmp account.so\nmodule_app menu.so\nmodule_app ctrl_tcp.so\nctrl_tcp_listen 127.0.0.1:{control}\n\
             {audio}\nausrc_srate {rate}\naudio_alert aubridge,bell\nsnd_path {folder}\n\
             opus_stereo no\nopus_sprop_stereo no\n",
            Baresip::first_rtp_port(user),
            Baresip::first_rtp_port(user) + 19,
        );
        self.write(&format!("{user}/config"), config);
        let account = format!(
            "<sip:{user}@127.0.0.1>;auth_pass=secret;outbound=\"sip:127.0.0.1:5060\";answermode=auto;audio_codecs={codec}{options}\n"
        );
        self.write(&format!("{user}/accounts"), account);
        let format = hound::WavSpec {
            channels: 1,
            sample_rate: rate,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let mut hum = hound::WavWriter::create(format!("{folder}/hum.wav"), format).unwrap();
        (0..u64::from(rate) * 90)
            .for_each(|index| hum.write_sample(sine(hz, VOICE_DBM0, rate, index) as i16).unwrap());
        hum.finalize().unwrap();
        let process = self.spawn(
            &format!("baresip-{user}"),
            Command::new("stdbuf").args(["-oL", "baresip", "-4", "-f", &folder]),
        );
        eventually("baresip registers", || process.log().contains("200 OK"));
        let control = TcpStream::connect(("127.0.0.1", control)).unwrap();
        control.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        Baresip { process, control, events: String::new(), folder }
    }

    pub fn capture(&self) -> Capture {
        let file = self.path("capture.pcapng");
        let process = self.spawn("dumpcap", Command::new("dumpcap").args(["-i", "lo", "-q", "-w", &file]));
        eventually("the capture starts", || process.log().contains("File:"));
        Capture { process: Some(process), file }
    }
}

pub struct Baresip {
    #[allow(dead_code, reason = "the benchmark measures it")]
    pub process: Process,
    control: TcpStream,
    events: String,
    folder: String,
}

impl Baresip {
    pub fn first_rtp_port(user: u16) -> u16 {
        40_000 + 20 * user
    }

    pub fn command(&mut self, command: &str, parameter: &str) {
        let json = serde_json::json!({"command": command, "params": parameter}).to_string();
        self.control.write_all(format!("{}:{json},", json.len()).as_bytes()).unwrap();
    }

    /// Until its events have held this text.
    #[track_caller]
    pub fn await_event(&mut self, text: &str) {
        eventually(&format!("baresip reports {text}"), || {
            let _ = self.control.read_to_string(&mut self.events);
            self.events.contains(text)
        });
        self.events = self.events.split_once(text).unwrap().1.to_owned();
    }

    /// The loudest that this frequency was in the call that has just ended, as baresip decoded it.
    pub fn heard(&mut self, hz: f64) -> f64 {
        self.await_event("CALL_CLOSED");
        sleep(0.2);
        let file = files_in(self.folder.as_ref(), "wav")
            .into_iter()
            .rfind(|file| file.to_string_lossy().ends_with("-dec.wav"))
            .unwrap();
        let reader = hound::WavReader::open(file).unwrap();
        let (rate, samples): (_, Vec<i16>) =
            (reader.spec().sample_rate, reader.into_samples().map_while(Result::ok).collect());
        samples
            .chunks_exact(rate as usize / 5)
            .map(|block| level_at(block, hz, rate))
            .fold(f64::MIN, f64::max)
    }
}

pub struct Capture {
    process: Option<Process>,
    file: String,
}

impl Capture {
    /// Stops the capture. One line for each packet that tshark's filter lets through.
    pub fn fields(&mut self, filter: &str, field: &str) -> Vec<String> {
        if let Some(mut process) = self.process.take() {
            sleep(0.3);
            process.signal(Signal::INT);
            process.wait();
        }
        // An ICMP error quotes the packet that caused it, which would then count twice.
        let filter = format!("({filter}) && !icmp && !icmpv6");
        run("tshark", &["-r", &self.file, "-Y", &filter, "-T", "fields", "-e", field])
            .lines()
            .map(str::to_owned)
            .collect()
    }

    #[track_caller]
    pub fn assert_well_formed(&mut self) {
        assert!(!self.fields("sip && sdp", "frame.number").is_empty());
        assert_eq!(self.fields("_ws.malformed || _ws.expert.severity == error", "_ws.col.Info"), [""; 0]);
    }

    /// The A-law that was sent to a baresip.
    pub fn audio_to(&mut self, user: u16) -> Vec<i16> {
        let first = Baresip::first_rtp_port(user);
        let hex = self
            .fields(&format!("rtp.p_type == 8 && udp.dstport in {{{first}..{}}}", first + 19), "rtp.payload")
            .concat()
            .replace(':', "");
        let codes: Vec<_> =
            (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        let mut samples = vec![0; codes.len()];
        Law::A.decode(&codes, &mut samples);
        samples
    }
}
