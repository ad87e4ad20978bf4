// The Verilator model of tercet_core, with the DMA and the DDR that surround it on a board.
// harness.py is the only caller, and docs/verification.md states the timing model.

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <random>
#include <vector>

#include "Vtop.h"
#include "verilated.h"

namespace {

constexpr uint32_t kBeatBytes = sizeof(Vtop::s_axis_tdata);
constexpr size_t kOutstanding = 8;  // bursts that a memory port accepts in each direction
constexpr uint32_t kWaitingBeats = 4;
constexpr int kDecodeError = 3;
constexpr int kRegisterPatience = 1000;  // cycles

// Mirrored field for field in harness.py.
struct Transfer {
    uint64_t address, bytes, moved, not_before;
    uint32_t active, failed, jammed, waiting;
};

struct Shared {
    uint8_t *memory;
    uint64_t memory_bytes, cycles, freeze_pulses, violations;
    uint32_t latency_cycles, bytes_per_cycle, stall_per_1024, memory_jammed;
    Transfer send, receive;
};

struct Beat {
    uint8_t data[kBeatBytes];
    bool last;
};

struct Burst {
    uint64_t address, due;
    uint32_t beats, done;
    std::vector<uint8_t> data;  // written beats, which reach memory only with the response
    std::vector<bool> strobed;
};

class Harness {
public:
    explicit Harness(Shared &shared) : s_(shared) {
        context_.threads(1);
        context_.randReset(2);  // registers power up at random, so a missing reset shows
        context_.randSeed(1);
        top_ = new Vtop(&context_);
    }

    ~Harness() { delete top_; }

    void reset() {
        Vtop &t = *top_;
        reads_.clear(), writes_.clear(), responses_.clear();
        s_.send = s_.receive = Transfer{};
        t.s_axis_tvalid = t.m_axis_tready = t.m_axi_arready = t.m_axi_rvalid = 0;
        t.m_axi_awready = t.m_axi_wready = t.m_axi_bvalid = 0;
        t.s_axil_awvalid = t.s_axil_wvalid = t.s_axil_arvalid = 0;
        t.s_axil_bready = t.s_axil_rready = t.rst = 1;
        for (int n = 0; n < 4; ++n) edge();
        t.rst = frozen_ = 0;
    }

    void cycle() {
        Vtop &t = *top_;
        offer();
        // The core's outputs all come from registers, so they are valid before the clock moves.
        const bool sent = t.s_axis_tvalid && t.s_axis_tready;
        const bool read = t.m_axi_rvalid && t.m_axi_rready;
        const bool answered = t.m_axi_bvalid && t.m_axi_bready;
        if (t.m_axis_tvalid && t.m_axis_tready) take_row();
        if (t.m_axi_wvalid && t.m_axi_wready) write_beat();
        if (t.m_axi_arvalid && t.m_axi_arready) accept(reads_, t.m_axi_araddr, t.m_axi_arlen);
        if (t.m_axi_awvalid && t.m_axi_awready) accept(writes_, t.m_axi_awaddr, t.m_axi_awlen);
        edge();
        if (sent) {
            t.s_axis_tvalid = 0;
            s_.send.active = (s_.send.moved += kBeatBytes) < s_.send.bytes;
        }
        if (read) t.m_axi_rvalid = 0;
        if (answered) t.m_axi_bvalid = 0;
        s_.freeze_pulses += t.freeze && !frozen_;
        frozen_ = t.freeze;
    }

    // Both return a negative number if the core never answers.
    int64_t read_register(uint32_t offset) {
        Vtop &t = *top_;
        t.s_axil_araddr = offset, t.s_axil_arvalid = 1;
        for (int n = 0; n < kRegisterPatience; ++n) {
            const bool taken = t.s_axil_arready, done = t.s_axil_rvalid;
            const uint32_t value = t.s_axil_rdata;
            cycle();
            if (taken) t.s_axil_arvalid = 0;
            if (done) return value;
        }
        return -1;
    }

    int64_t write_register(uint32_t offset, uint32_t value) {
        Vtop &t = *top_;
        t.s_axil_awaddr = offset, t.s_axil_wdata = value, t.s_axil_wstrb = 0xf;
        t.s_axil_awvalid = t.s_axil_wvalid = 1;
        for (int n = 0; n < kRegisterPatience; ++n) {
            const bool address = t.s_axil_awready, data = t.s_axil_wready, done = t.s_axil_bvalid;
            cycle();
            if (address) t.s_axil_awvalid = 0;
            if (data) t.s_axil_wvalid = 0;
            if (done) return 0;
        }
        return -1;
    }

private:
    void edge() {
        for (int level = 0; level < 2; ++level) {
            top_->clk = level;
            top_->eval();
        }
        ++s_.cycles;
    }

    bool willing() { return !s_.stall_per_1024 || random_() % 1024 >= s_.stall_per_1024; }

    bool mapped(uint64_t address) const { return address + kBeatBytes <= s_.memory_bytes; }

    bool spend() {
        if (budget_ < kBeatBytes || !willing()) return false;
        budget_ -= kBeatBytes;
        return true;
    }

    // The four data channels draw on one budget of bytes, and take turns at having first call.
    void offer() {
        Vtop &t = *top_;
        budget_ = std::min(budget_, 4 * kBeatBytes) + s_.bytes_per_cycle;
        for (int n = 0; n < 4; ++n) {
            switch ((n + s_.cycles) % 4) {
                case 0: offer_sample(); break;
                case 1: offer_read(); break;
                case 2: store_row(); break;
                default: t.m_axi_wready = t.m_axi_wvalid && !writes_.empty() && spend();
            }
        }
        t.m_axis_tready = s_.receive.waiting < kWaitingBeats && willing();
        t.m_axi_arready = reads_.size() < kOutstanding && willing();
        t.m_axi_awready = writes_.size() + responses_.size() < kOutstanding && willing();
        if (!t.m_axi_bvalid && due(responses_) && willing()) respond();
    }

    bool due(const std::deque<Burst> &queue) const {
        return !queue.empty() && queue.front().due <= s_.cycles && !s_.memory_jammed;
    }

    void offer_sample() {
        Vtop &t = *top_;
        Transfer &send = s_.send;
        if (!send.active) t.s_axis_tvalid = 0;
        if (t.s_axis_tvalid || !send.active || send.jammed || s_.cycles < send.not_before) return;
        if (!mapped(send.address + send.moved)) {
            send.failed = 1, send.active = 0;
        } else if (spend()) {
            std::memcpy(&t.s_axis_tdata, s_.memory + send.address + send.moved, kBeatBytes);
            t.s_axis_tlast = send.moved + kBeatBytes >= send.bytes;
            t.s_axis_tvalid = 1;
        }
    }

    // Like the AXI DMA, this takes a few beats even when no transfer has been set up.
    void take_row() {
        Beat &beat = waiting_[(oldest_ + s_.receive.waiting++) % kWaitingBeats];
        std::memcpy(beat.data, &top_->m_axis_tdata, kBeatBytes);
        beat.last = top_->m_axis_tlast;
    }

    // A transfer ends at TLAST, and fails if the buffer fills before that.
    void store_row() {
        Transfer &receive = s_.receive;
        if (!receive.waiting || !receive.active || receive.jammed || !spend()) return;
        if (receive.moved >= receive.bytes || !mapped(receive.address + receive.moved)) {
            receive.failed = 1, receive.active = 0;
            return;
        }
        const Beat &beat = waiting_[oldest_++ % kWaitingBeats];
        std::memcpy(s_.memory + receive.address + receive.moved, beat.data, kBeatBytes);
        receive.moved += kBeatBytes, --receive.waiting;
        receive.active = !beat.last;
    }

    void accept(std::deque<Burst> &queue, uint64_t address, uint32_t length) {
        const uint64_t last = address + (length + 1) * kBeatBytes - 1;
        s_.violations += address % kBeatBytes || address / 4096 != last / 4096;
        queue.push_back({address, s_.cycles + s_.latency_cycles, length + 1, 0, {}, {}});
    }

    void offer_read() {
        Vtop &t = *top_;
        if (t.m_axi_rvalid || !due(reads_) || !spend()) return;
        Burst &burst = reads_.front();
        const uint64_t address = burst.address + burst.done++ * kBeatBytes;
        if (mapped(address)) std::memcpy(&t.m_axi_rdata, s_.memory + address, kBeatBytes);
        t.m_axi_rresp = mapped(address) ? 0 : kDecodeError;
        t.m_axi_rlast = burst.done == burst.beats;
        t.m_axi_rvalid = 1;
        if (t.m_axi_rlast) reads_.pop_front();
    }

    void write_beat() {
        Burst &burst = writes_.front();
        const auto *beat = reinterpret_cast<const uint8_t *>(&top_->m_axi_wdata);
        burst.data.insert(burst.data.end(), beat, beat + kBeatBytes);
        burst.strobed.push_back(top_->m_axi_wstrb != 0);
        const bool last = ++burst.done == burst.beats;
        s_.violations += last != bool(top_->m_axi_wlast);
        if (!last) return;
        burst.due = s_.cycles + s_.latency_cycles;
        responses_.push_back(std::move(burst));
        writes_.pop_front();
    }

    void respond() {
        const Burst &burst = responses_.front();
        const bool inside = mapped(burst.address + (burst.beats - 1) * kBeatBytes);
        for (uint32_t n = 0; inside && n < burst.beats; ++n) {
            if (!burst.strobed[n]) continue;
            std::memcpy(s_.memory + burst.address + n * kBeatBytes, &burst.data[n * kBeatBytes],
                        kBeatBytes);
        }
        top_->m_axi_bresp = inside ? 0 : kDecodeError;
        top_->m_axi_bvalid = 1;
        responses_.pop_front();
    }

    Shared &s_;
    std::minstd_rand random_;
    VerilatedContext context_;
    Vtop *top_;
    std::deque<Burst> reads_, writes_, responses_;
    Beat waiting_[kWaitingBeats];
    uint32_t oldest_ = 0, budget_ = 0;
    bool frozen_ = false;
};

}  // namespace

#define EXPORT extern "C" __attribute__((visibility("default")))

EXPORT void *harness_open(void *shared) { return new Harness(*static_cast<Shared *>(shared)); }

EXPORT void harness_close(void *harness) { delete static_cast<Harness *>(harness); }

EXPORT void harness_reset(void *harness) { static_cast<Harness *>(harness)->reset(); }

EXPORT void harness_run(void *harness, uint32_t cycles) {
    while (cycles--) static_cast<Harness *>(harness)->cycle();
}

EXPORT int64_t harness_read(void *harness, uint32_t offset) {
    return static_cast<Harness *>(harness)->read_register(offset);
}

EXPORT int64_t harness_write(void *harness, uint32_t offset, uint32_t value) {
    return static_cast<Harness *>(harness)->write_register(offset, value);
}
