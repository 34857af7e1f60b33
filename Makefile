# Each target installs the Debian packages that it lacks, and says which.

NEED := scripts/need-packages
BUILD_PACKAGES := build-essential pkg-config cmake libasound2-dev
JUDGES := libspandsp-dev libspeexdsp-dev libtiff-dev libtiff-tools
RECORDINGS := asterisk-core-sounds-en-wav asterisk-core-sounds-es-wav asterisk-moh-opsound-wav codec2-examples
PEERS := kamailio kamailio-tls-modules baresip-core sip-tester tshark dnsmasq-base
TOOLS := iproute2 nftables libfaketime openssl sox strace tmux curl systemd chromium chromium-driver fonts-dejavu-core
CROSS_PACKAGES := gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
FUZZ_SECONDS := 600

.PHONY: demo packages test test-arm demo-arm deb bench soak fuzz deny

demo:
	@$(NEED) $(BUILD_PACKAGES)
	cargo run --locked --quiet -- demo

# Those of `test` and `test-arm` at once, so that the two can run side by side.
packages:
	@$(NEED) $(BUILD_PACKAGES) $(JUDGES) $(RECORDINGS) $(PEERS) $(TOOLS) $(CROSS_PACKAGES)

test:
	@$(NEED) $(BUILD_PACKAGES) $(JUDGES) $(RECORDINGS) $(PEERS) $(TOOLS)
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo test --locked --no-fail-fast

test-arm:
	@$(NEED) $(BUILD_PACKAGES) $(RECORDINGS) $(CROSS_PACKAGES)
	RUSTFLAGS="--cfg emulated" scripts/cargo-arm64 test --locked --no-default-features $(CARGO_FLAGS) \
		--test dsp --test drivers --test decoder --test virtual_line

demo-arm:
	@$(NEED) $(BUILD_PACKAGES) $(CROSS_PACKAGES)
	scripts/cargo-arm64 run --locked --release -- demo --narrate

deb:
	@$(NEED) $(BUILD_PACKAGES) $(CROSS_PACKAGES)
	cargo build --locked --release
	scripts/cargo-arm64 build --locked --release
	packaging/build-deb amd64 target/release/tipring
	packaging/build-deb arm64 target/aarch64-unknown-linux-gnu/release/tipring

bench:
	@$(NEED) $(BUILD_PACKAGES) $(JUDGES) $(RECORDINGS) $(PEERS) iproute2 python3-venv python3-dev
	test -d target/pesq || (python3 -m venv target/pesq && target/pesq/bin/pip install --quiet numpy pesq)
	cargo bench --locked --bench blocks --bench concealment --bench process

soak:
	@$(NEED) $(BUILD_PACKAGES) $(JUDGES)
	SOAK_CALLS=1000000 SOAK_CALLS_PER_SEED=50000 cargo test --locked --release --no-default-features --test sim soak -- --nocapture

# Needs `cargo install cargo-fuzz`.
fuzz:
	@$(NEED) $(BUILD_PACKAGES) $(JUDGES)
	fuzz/run $(FUZZ_SECONDS)

# Needs `cargo install cargo-deny`.
deny:
	cargo deny --locked check licenses bans sources
