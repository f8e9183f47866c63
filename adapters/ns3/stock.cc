// Stock Wi-Fi in ad hoc mode, with ns-3's own MAC, IP and UDP. Standard input describes one run:
//
//   node NOISE_W              the next node; they count from 0
//   link A B LOSS_DB          the mean loss between two nodes; other pairs do not hear each other
//   route NODE SINK NEXT      a static route; if there are any, only the nodes on them flood a packet on
//   session SOURCE N SINK...  the next session, with its N sinks
//   packet SESSION SECONDS    the next packet, and when its source gets it
//
// It prints the joules that were radiated from --from to --to, and then "PACKET SINK SECONDS" for each first arrival.

#include "channel.h"

#include <ns3/inet-socket-address.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/neighbor-cache-helper.h>
#include <ns3/udp-socket-factory.h>

#include <algorithm>
#include <iostream>
#include <set>
#include <sstream>

namespace {

const uint16_t PORT = 9;

struct Session {
    size_t source;
    std::set<size_t> sinks;
};

struct Settings {
    std::string standard = "802.11a", errorModel = "ns3::TableBasedErrorRateModel", mode, floodMode;
    double doppler = 0, dbm = 20, jitter = 0, from = 0, to = 0, end = 0;
    uint32_t bytes = 1400, retries = 7;
    bool rts = false;
} settings;

NetDeviceContainer devices;
Ipv4InterfaceContainer interfaces;
std::vector<Ptr<Socket>> sockets;
std::vector<Session> sessions;
std::vector<size_t> sessionOfPacket;
std::set<std::pair<size_t, uint32_t>> seen;  // Node and packet.
std::set<std::pair<size_t, size_t>> routed;  // Node and sink.
Ptr<UniformRandomVariable> uniform;
std::ostringstream arrivals;
double joules = 0;

Ptr<WifiPhy> Radio(size_t node) {
    return DynamicCast<WifiNetDevice>(devices.Get(node))->GetPhy();
}

void SendTo(size_t node, uint32_t number, Ipv4Address address) {
    auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&number), sizeof number);
    packet->AddPaddingAtEnd(settings.bytes - sizeof number);
    sockets[node]->SendTo(packet, 0, InetSocketAddress(address, PORT));
}

void Originate(uint32_t number) {
    const auto& session = sessions[sessionOfPacket[number]];
    seen.insert({session.source, number});
    if (!settings.floodMode.empty()) {
        SendTo(session.source, number, Ipv4Address::GetBroadcast());
        return;
    }
    for (size_t sink : session.sinks) {
        SendTo(session.source, number, interfaces.GetAddress(sink));
    }
}

void Receive(size_t node, Ptr<Socket> socket) {
    while (auto packet = socket->Recv()) {
        uint32_t number;
        packet->CopyData(reinterpret_cast<uint8_t*>(&number), sizeof number);
        if (!seen.insert({node, number}).second) {
            continue;
        }
        const auto& sinks = sessions[sessionOfPacket[number]].sinks;
        if (sinks.count(node)) {
            arrivals << number << ' ' << node << ' ' << Simulator::Now().GetSeconds() << '\n';
        }
        auto leadsTo = [node](size_t sink) { return routed.empty() || routed.count({node, sink}); };
        if (!settings.floodMode.empty() && std::any_of(sinks.begin(), sinks.end(), leadsTo)) {
            // A random wait keeps hidden neighbours from colliding.
            auto wait = Seconds(uniform->GetValue(0, settings.jitter));
            Simulator::Schedule(wait, &SendTo, node, number, Ipv4Address::GetBroadcast());
        }
    }
}

void CountEnergy(WifiConstPsduMap frames, WifiTxVector vector, double watts) {
    if (double now = Simulator::Now().GetSeconds(); settings.from <= now && now < settings.to) {
        joules += watts * WifiPhy::CalculateTxDuration(frames, vector, WIFI_PHY_BAND_5GHZ).GetSeconds();
    }
}

void AddNode(const YansWifiPhyHelper& phyHelper, double noise) {
    bool ht = settings.standard == "802.11n";
    WifiHelper wifi;
    wifi.SetStandard(ht ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211a);  // 802.11n aggregates by default.
    if (settings.mode.empty()) {
        wifi.SetRemoteStationManager(ht ? "ns3::MinstrelHtWifiManager" : "ns3::MinstrelWifiManager");
    } else {
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", StringValue(settings.mode));
    }
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    auto device = NewDevice(wifi, phyHelper, mac);
    devices.Add(device);
    SetNoise(device->GetPhy(), noise);
    device->GetPhy()->SetTxPowerStart(settings.dbm);
    device->GetPhy()->SetTxPowerEnd(settings.dbm);
    device->GetPhy()->TraceConnectWithoutContext("PhyTxPsduBegin", MakeCallback(&CountEnergy));

    InternetStackHelper stack;  // With IPv6, without which the NeighborCacheHelper of 3.37 crashes.
    stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
    stack.Install(device->GetNode());
    static Ipv4AddressHelper addresses("10.1.0.0", "255.255.0.0");
    interfaces.Add(addresses.Assign(NetDeviceContainer(device)));
    auto socket = Socket::CreateSocket(device->GetNode(), UdpSocketFactory::GetTypeId());
    socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
    socket->SetAllowBroadcast(true);
    socket->SetRecvCallback(MakeBoundCallback(&Receive, sockets.size()));
    sockets.push_back(socket);
}

void ReadSettings(int argc, char* argv[]) {
    CommandLine options;
    options.AddValue("standard", "802.11a or 802.11n", settings.standard);
    options.AddValue("errorModel", "Decides which frames arrive", settings.errorModel);
    options.AddValue("doppler", "In hertz", settings.doppler);
    options.AddValue("dbm", "The transmit power", settings.dbm);
    options.AddValue("bytes", "A packet's UDP payload", settings.bytes);
    options.AddValue("rts", "Send RTS and CTS before each unicast frame", settings.rts);
    options.AddValue("retries", "The MAC's retry limit", settings.retries);
    options.AddValue("mode", "Send unicast frames in this mode, in place of Minstrel's choice", settings.mode);
    options.AddValue("floodMode", "Broadcast in this mode, in place of unicast", settings.floodMode);
    options.AddValue("jitter", "The longest wait before a node floods a packet on, in seconds", settings.jitter);
    options.AddValue("from", "When to start counting energy, in seconds", settings.from);
    options.AddValue("to", "When to stop counting it", settings.to);
    options.AddValue("end", "When the run ends", settings.end);
    options.Parse(argc, argv);

    if (settings.rts) {
        Config::SetDefault("ns3::WifiRemoteStationManager::RtsCtsThreshold", UintegerValue(0));
    }
    // One limit replaced the other two in 3.44.
    if (!Config::SetDefaultFailSafe("ns3::WifiMac::FrameRetryLimit", UintegerValue(settings.retries))) {
        Config::SetDefault("ns3::WifiRemoteStationManager::MaxSsrc", UintegerValue(settings.retries));
        Config::SetDefault("ns3::WifiRemoteStationManager::MaxSlrc", UintegerValue(settings.retries));
    }
    if (!settings.floodMode.empty()) {
        Config::SetDefault("ns3::WifiRemoteStationManager::NonUnicastMode", StringValue(settings.floodMode));
    }
}

}  // namespace

int main(int argc, char* argv[]) {
    ReadSettings(argc, argv);
    auto meanLoss = CreateObject<MatrixPropagationLossModel>();
    auto fading = RayleighFading(settings.doppler);
    meanLoss->SetNext(fading);
    auto phyHelper = PhyHelper(meanLoss, settings.errorModel);
    uniform = CreateObject<UniformRandomVariable>();

    size_t a, b, c;
    double value;
    for (std::string command; std::cin >> command;) {
        if (command == "node") {
            std::cin >> value;
            AddNode(phyHelper, value);
        } else if (command == "link") {
            std::cin >> a >> b >> value;
            meanLoss->SetLoss(Radio(a)->GetMobility(), Radio(b)->GetMobility(), value);
            // A link's fading is drawn at its first use. In the order of radios.cc, a seed gives the same fades.
            fading->CalcRxPower(0, Radio(a)->GetMobility(), Radio(b)->GetMobility());
        } else if (command == "route") {
            std::cin >> a >> b >> c;
            auto [ip, interface] = interfaces.Get(a);
            auto table = Ipv4StaticRoutingHelper().GetStaticRouting(ip);
            table->AddHostRouteTo(interfaces.GetAddress(b), interfaces.GetAddress(c), interface);
            routed.insert({a, b});
        } else if (command == "session") {
            std::cin >> a >> b;
            sessions.push_back({a, {}});
            while (b-- && std::cin >> c) {
                sessions.back().sinks.insert(c);
            }
        } else if (command == "packet") {
            std::cin >> a >> value;
            Simulator::Schedule(Seconds(value), &Originate, uint32_t(sessionOfPacket.size()));
            sessionOfPacket.push_back(a);
        } else {
            NS_FATAL_ERROR("unknown command " << command);
        }
    }
    NeighborCacheHelper().PopulateNeighborCache();  // ARP would lose packets, and cannot cross a deep fade.

    arrivals.precision(12);
    Simulator::Stop(Seconds(settings.end));
    Simulator::Run();
    std::cout << joules << '\n' << arrivals.str() << std::flush;
    std::_Exit(0);  // There is nothing to save, and ns-3 is particular about the order of its destructors.
}
