<?xml version="1.0" encoding="UTF-8"?>
<!-- Cooling water during a 72-hour loss of the grid. The design and the figures are invented. Time is in hours. -->
<opsa-mef>
  <define-fault-tree name="cooling">
    <define-gate name="no-cooling">
      <or>
        <gate name="no-flow"/>
        <gate name="no-power"/>
        <gate name="no-control"/>
      </or>
    </define-gate>
    <define-gate name="no-flow">
      <label>Three of the four pumps have stopped</label>
      <atleast min="3">
        <basic-event name="pump-A"/>
        <basic-event name="pump-B"/>
        <basic-event name="pump-C"/>
        <basic-event name="pump-D"/>
      </atleast>
    </define-gate>
    <define-gate name="no-power">
      <and>
        <basic-event name="diesel-1"/>
        <basic-event name="diesel-2"/>
        <basic-event name="no-mobile-generator"/>
      </and>
    </define-gate>
    <define-gate name="no-control">
      <and><basic-event name="controller"/><basic-event name="no-manual-control"/></and>
    </define-gate>
  </define-fault-tree>

  <define-CCF-group name="pump" model="alpha-factor">
    <members>
      <basic-event name="pump-A"/>
      <basic-event name="pump-B"/>
      <basic-event name="pump-C"/>
      <basic-event name="pump-D"/>
    </members>
    <distribution><exponential><float value="5e-5"/><system-mission-time/></exponential></distribution>
    <factors>
      <factor level="1"><float value="0.97"/></factor>
      <factor level="2"><float value="0.02"/></factor>
      <factor level="3"><float value="0.007"/></factor>
      <factor level="4"><float value="0.003"/></factor>
    </factors>
  </define-CCF-group>
  <define-CCF-group name="diesel" model="beta-factor">
    <members><basic-event name="diesel-1"/><basic-event name="diesel-2"/></members>
    <distribution><exponential><float value="8e-4"/><system-mission-time/></exponential></distribution>
    <factor level="2"><float value="0.03"/></factor>
  </define-CCF-group>

  <model-data>
    <define-basic-event name="controller">
      <exponential><float value="1e-5"/><system-mission-time/></exponential>
    </define-basic-event>
    <!-- These two are chances per demand. -->
    <define-basic-event name="no-mobile-generator"><float value="0.02"/></define-basic-event>
    <define-basic-event name="no-manual-control"><float value="0.05"/></define-basic-event>
  </model-data>
</opsa-mef>
