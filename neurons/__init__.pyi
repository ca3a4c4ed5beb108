from .cable.group import CableGroup as CableGroup
from .cells.adex import AdExCell as AdExCell
from .cells.cell import Cell as Cell
from .cells.pyramidal import PyramidalCell as PyramidalCell
from .channels.channel import CalciumPool as CalciumPool
from .channels.channel import Channel as Channel
from .channels.channel import Density as Density
from .channels.channel import Gate as Gate
