"""The models `fluid.*` and `humid_air.*`, on CoolProp. The engine finds them in the registry, and imports none.

They lie apart from `models/`, whose digest the checkpoints of earlier releases hold.
"""

from mcuq.fluids import humid_air, properties

__all__ = ["humid_air", "properties"]
