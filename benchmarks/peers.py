"""A network and its SCADA readings, as pandapower and power-grid-model take them.

Every bus is given the same voltage level, so that per unit means the same in all three.
"""

import logging
import warnings
from typing import Any

import numpy as np

from gridcore.arrays import Complexes, Floats, Ints
from gridcore.channels import AT_BUS, Channels, Quantity
from gridcore.network import Network

_KV = 100.0
TOLERANCE = 1e-8


class Pandapower:
    def __init__(self, network: Network, channels: Channels, value: Floats, sigma: Floats) -> None:
        import pandapower
        import pandas

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        branches, base = network.branches, network.base_mva
        ohms = branches.impedance * _KV**2 / base
        charging = (branches.from_shunt + branches.to_shunt) * base / _KV**2
        is_line = branches.tap == 1
        if charging[~is_line].any() or not branches.closed.all():
            raise ValueError("a transformer with charging, or an open branch, is not translated")
        net = self._net = pandapower.create_empty_network(sn_mva=base, f_hz=network.frequency)
        pandapower.create_buses(net, len(network), _KV)
        pandapower.create_ext_grid(net, network.reference)
        shunted = np.flatnonzero(network.shunt)
        consumed = network.shunt[shunted].conj() * base
        pandapower.create_shunts(net, shunted, q_mvar=consumed.imag, p_mw=consumed.real)
        pandapower.create_lines_from_parameters(
            net,
            branches.from_bus[is_line],
            branches.to_bus[is_line],
            length_km=1.0,
            r_ohm_per_km=ohms.real[is_line],
            x_ohm_per_km=ohms.imag[is_line],
            c_nf_per_km=charging.imag[is_line] * 1e9 / (2 * np.pi * network.frequency),
            g_us_per_km=charging.real[is_line] * 1e6,
            max_i_ka=1.0,
        )
        series, tap = branches.impedance[~is_line], branches.tap[~is_line]
        pandapower.create_transformers_from_parameters(
            net,
            branches.from_bus[~is_line],
            branches.to_bus[~is_line],
            sn_mva=base,
            vn_hv_kv=_KV * np.abs(tap),
            vn_lv_kv=_KV,
            vkr_percent=100 * series.real,
            vk_percent=100 * np.abs(series) * np.sign(series.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=np.angle(tap, deg=True),
        )

        at_bus, branch = channels.branch == AT_BUS, channels.branch
        is_voltage = channels.quantity == Quantity.Vm
        index = np.where(is_line, np.cumsum(is_line), np.cumsum(~is_line)) - 1
        at_start = branches.from_bus[branch] == channels.bus
        sides = np.array([["lv", "hv"], ["to", "from"]], dtype=object)
        scale = np.where(is_voltage, 1.0, base)
        net.measurement = pandas.DataFrame(
            {
                "name": None,
                "measurement_type": np.select(
                    [is_voltage, channels.quantity == Quantity.P], ["v", "p"], "q"
                ),
                "element_type": np.select([at_bus, is_line[branch]], ["bus", "line"], "trafo"),
                "element": np.where(at_bus, channels.bus, index[branch]),
                # It counts power at a bus as consumed.
                "value": value * scale * np.where(at_bus & ~is_voltage, -1, 1),
                "std_dev": sigma * scale,
                "side": np.where(at_bus, None, sides[1 * is_line[branch], 1 * at_start]),
            }
        )

    def solve(self) -> Complexes:
        from pandapower.estimation import estimate

        with warnings.catch_warnings(action="ignore"):
            outcome = estimate(self._net, init="flat", tolerance=TOLERANCE)
        if not outcome["success"]:
            raise RuntimeError("pandapower did not converge")
        found = self._net.res_bus_est
        return (found.vm_pu * np.exp(1j * np.radians(found.va_degree))).to_numpy()


class PowerGridModel:
    """The channels are those of `Channels.of_rtus`, in which each Q follows its P."""

    def __init__(self, network: Network, channels: Channels, value: Floats, sigma: Floats) -> None:
        branches, size = network.branches, len(network)
        self._watts, self._frequency = network.base_mva * 1e6, network.frequency
        self._voltages = np.flatnonzero(channels.quantity == Quantity.Vm)
        self._powers = np.flatnonzero(channels.quantity == Quantity.P)
        ohms = (_KV * 1e3) ** 2 / self._watts
        self._input: dict[str, Any] = {}
        self._count = 0
        node = self._add("node", size, u_rated=_KV * 1e3)
        charging = (branches.from_shunt + branches.to_shunt) / ohms
        branch = self._add(
            "generic_branch",
            len(branches),
            from_node=branches.from_bus,
            to_node=branches.to_bus,
            from_status=branches.closed,
            to_status=branches.closed,
            r1=branches.impedance.real * ohms,
            x1=branches.impedance.imag * ohms,
            g1=charging.real,
            b1=charging.imag,
            k=np.abs(branches.tap),
            theta=np.angle(branches.tap),
        )
        shunted = np.flatnonzero(network.shunt)
        shunt = network.shunt[shunted] / ohms
        self._add("shunt", len(shunt), node=shunted, status=1, g1=shunt.real, b1=shunt.imag)
        # One appliance at each bus carries its injection: the source, or else a generator.
        others = np.delete(node, network.reference)
        appliance = np.insert(
            self._add("sym_gen", size - 1, node=others, status=1, type=0),
            network.reference,
            self._add("source", 1, node=network.reference, status=1, u_ref=1.0),
        )
        self._add(
            "sym_voltage_sensor", len(self._voltages), measured_object=channels.bus[self._voltages]
        )
        bus, line = channels.bus[self._powers], channels.branch[self._powers]
        from_end, to_end, source, generator = 0, 1, 2, 5  # its MeasuredTerminalType
        self._add(
            "sym_power_sensor",
            len(bus),
            measured_object=np.where(line == AT_BUS, appliance[bus], branch[line]),
            measured_terminal_type=np.where(
                line == AT_BUS,
                np.where(bus == network.reference, source, generator),
                np.where(branches.from_bus[line] == bus, from_end, to_end),
            ),
        )
        self._fill(self._input, value, sigma)

    def build(self) -> None:
        import power_grid_model

        self._model = power_grid_model.PowerGridModel(self._input, self._frequency)

    def new_readings(self, value: Floats, sigma: Floats) -> dict[str, Any]:
        """Another scan, in the form that `take` wants."""
        from power_grid_model import initialize_array

        update = {}
        for kind in ("sym_voltage_sensor", "sym_power_sensor"):
            update[kind] = initialize_array("update", kind, len(self._input[kind]))
            update[kind]["id"] = self._input[kind]["id"]
        self._fill(update, value, sigma)
        return update

    def take(self, update: dict[str, Any]) -> None:
        self._model.update(update_data=update)

    def solve(self, method: str = "newton_raphson") -> Complexes:
        node = self._model.calculate_state_estimation(
            calculation_method=method,
            error_tolerance=TOLERANCE,
            max_iterations=100,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]
        return node["u_pu"] * np.exp(1j * node["u_angle"])

    def converges(self, value: Floats, sigma: Floats) -> bool:
        from power_grid_model.errors import PowerGridError

        self.take(self.new_readings(value, sigma))
        try:
            self.solve("newton_raphson")
            self.solve("iterative_linear")
        except PowerGridError:
            return False
        return True

    def _add(self, kind: str, count: int, **fields: Any) -> Ints:
        from power_grid_model import initialize_array

        table = self._input[kind] = initialize_array("input", kind, count)
        table["id"] = self._count + np.arange(count)
        self._count += count
        for name, values in fields.items():
            table[name] = values
        return table["id"]

    def _fill(self, tables: dict[str, Any], value: Floats, sigma: Floats) -> None:
        voltage, power = tables["sym_voltage_sensor"], tables["sym_power_sensor"]
        for suffix, numbers in (("measured", value), ("sigma", sigma)):
            voltage[f"u_{suffix}"] = numbers[self._voltages] * _KV * 1e3
            power[f"p_{suffix}"] = numbers[self._powers] * self._watts
            power[f"q_{suffix}"] = numbers[self._powers + 1] * self._watts
